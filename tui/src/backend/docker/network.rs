//! The run's internal network, on which each peer keeps one address.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use anyhow::{Context, Result, ensure};
use bollard::Docker;
use bollard::models::{Ipam, IpamConfig, NetworkCreateRequest};

use crate::action::PeerIx;

/// Another run can take a subnet between our finding and our claiming it.
const ATTEMPTS: usize = 10;

#[derive(Debug, Clone, Copy)]
pub struct Subnet {
    base: Ipv4Addr,
    prefix: u32,
}

impl Subnet {
    pub fn address_of(self, peer: PeerIx) -> Result<Ipv4Addr> {
        // The first two addresses are the network's and the gateway's, the last is for broadcast.
        let (offset, Self { base, prefix }) = (u32::from(peer.0) + 2, self);
        ensure!(
            offset + 1 < 1 << (32 - prefix),
            "the engine's subnet {base}/{prefix} has no room for more peers"
        );
        Ok(Ipv4Addr::from_bits(base.to_bits() + offset))
    }
}

/// Fixed addresses need a subnet that we name, but only the engine knows which are free. So it
/// picks one for a first network, and that is made again with the subnet spelt out.
pub async fn create(
    docker: &Docker,
    name: &str,
    labels: &HashMap<String, String>,
) -> Result<Subnet> {
    let request = |subnet: Option<String>| NetworkCreateRequest {
        name: name.into(),
        internal: Some(true),
        labels: Some(labels.clone()),
        ipam: subnet.is_some().then(|| Ipam {
            config: Some(vec![IpamConfig { subnet, ..Default::default() }]),
            ..Default::default()
        }),
        ..Default::default()
    };
    let mut attempts_left = ATTEMPTS;
    loop {
        docker.create_network(request(None)).await.context("if the engine has no subnet left, `gossiplab clean` or `docker network prune` frees some")?;
        let pools = docker.inspect_network(name, None).await?.ipam.and_then(|ipam| ipam.config);
        docker.remove_network(name).await?;
        let subnet = pools.into_iter().flatten().find_map(|pool| parse(&pool.subnet?));
        let subnet @ Subnet { base, prefix } =
            subnet.context("the engine gave the network no IPv4 subnet")?;
        attempts_left -= 1;
        match docker.create_network(request(Some(format!("{base}/{prefix}")))).await {
            Err(_) if attempts_left > 0 => {}
            outcome => return Ok(outcome.map(|_| subnet)?),
        }
    }
}

fn parse(cidr: &str) -> Option<Subnet> {
    let (base, prefix) = cidr.split_once('/')?;
    Some(Subnet {
        base: base.parse().ok()?,
        prefix: prefix.parse().ok().filter(|bits| (1..=32).contains(bits))?,
    })
}
