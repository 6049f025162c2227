//! Finding a Docker engine.

use std::fmt;
use std::time::Duration;

use anyhow::{Result, anyhow};
use bollard::Docker;
use bollard::errors::Error;

const DEFAULT_HOST: &str = "unix:///var/run/docker.sock";
const ANSWER_LIMIT: Duration = Duration::from_secs(5);

pub struct Engine {
    pub docker: Docker,
    host: String,
    version: String,
    /// As Go names them, such as `linux/amd64`.
    pub platform: String,
}

impl Engine {
    pub async fn connect() -> Result<Self> {
        let host = std::env::var("DOCKER_HOST").ok().filter(|host| !host.is_empty());
        let host = host.unwrap_or_else(|| DEFAULT_HOST.into());
        let greet = async {
            let docker = Docker::connect_with_host(&host)?.negotiate_version().await?;
            let about = docker.version().await?;
            let platform =
                format!("{}/{}", about.os.unwrap_or_default(), about.arch.unwrap_or_default());
            anyhow::Ok(Self {
                docker,
                host: host.clone(),
                version: about.version.unwrap_or_default(),
                platform,
            })
        };
        let greeted = tokio::time::timeout(ANSWER_LIMIT, greet)
            .await
            .unwrap_or_else(|_| Err(anyhow!("timed out")));
        greeted.map_err(|error| match error.downcast_ref() {
            Some(Error::SocketNotFoundError(_)) => anyhow!("no Docker engine is at {host}"),
            _ => anyhow!("no Docker engine answers at {host} ({})", error.root_cause()),
        })
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Docker {} at {}", self.version, self.host)
    }
}

pub fn status_of(error: &Error) -> Option<u16> {
    match error {
        Error::DockerResponseServerError { status_code, .. } => Some(*status_code),
        _ => None,
    }
}

/// What is already gone, or going, needs no removing.
pub fn unless_gone(outcome: Result<(), Error>) -> Result<(), Error> {
    outcome.or_else(
        |error| if matches!(status_of(&error), Some(404 | 409)) { Ok(()) } else { Err(error) },
    )
}
