//! The dashboard on a recording.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::saving::{save, write_new};
use super::{Departure, Player, Screen};
use crate::view::{Answer, Dashboard, Mode, Playback, Question, Request};

const FRAME: Duration = Duration::from_millis(33);
const SPEEDS: (f64, f64) = (1.0 / 64.0, 64.0);

pub async fn review(screen: &mut Screen, player: &mut Player) -> Result<Departure> {
    let mut dashboard = Dashboard::new(screen.theme);
    let (mut speed, mut is_paused) = (1.0, false);
    loop {
        is_paused |= player.position >= player.length;
        let (mode, frame_start) =
            (Mode::Replay { length: player.length, speed, is_paused }, Instant::now());
        let fresh_for =
            screen.draw(|frame| dashboard.draw(frame, &player.model, player.now(), mode))?;
        let question = dashboard.question(&player.model);
        question.inspect(|&question| dashboard.answer(decline(question), &player.model));
        let wait = if is_paused && question.is_none() { fresh_for.max(FRAME) } else { FRAME };
        let input = tokio::time::timeout(wait, screen.input()).await.ok();
        if !is_paused {
            player.seek(player.position + frame_start.elapsed().min(10 * FRAME).mul_f64(speed))?;
        }

        let request = match input {
            Some(Ok(event)) => dashboard.handle(&event, &player.model, mode),
            Some(Err(signal)) => return Ok(Departure::Interrupted(signal)),
            None => None,
        };
        match request {
            Some(Request::Quit) => return Ok(Departure::Quit),
            Some(Request::Save(file)) => {
                dashboard.notify(save(&file, &player.recording.plan, &player.model))
            }
            Some(Request::Write { file, text }) => dashboard.notify(write_new(&file, &text)),
            Some(Request::Play(Playback::Toggle)) => {
                is_paused ^= true;
                if player.position >= player.length {
                    player.seek(Duration::ZERO)?;
                }
            }
            Some(Request::Play(Playback::Step)) => {
                is_paused = true;
                player.step()?;
            }
            Some(Request::Play(Playback::Skip(seconds))) => {
                player.seek(Duration::from_secs_f64(
                    (player.position.as_secs_f64() + f64::from(seconds)).max(0.0),
                ))?;
            }
            Some(Request::Play(Playback::Jump(share))) if share >= 1.0 => {
                player.seek(player.length)?
            }
            Some(Request::Play(Playback::Jump(share))) => {
                player.seek(player.length.mul_f64(share))?
            }
            Some(Request::Play(Playback::Speed(factor))) => {
                speed = (speed * factor).clamp(SPEEDS.0, SPEEDS.1)
            }
            _ => {}
        }
    }
}

pub(super) fn decline(question: Question) -> Answer {
    let why = "this is a replay".to_owned();
    match question {
        Question::Page(peer, request) => Answer::Page(peer, request, Err(why)),
        Question::Trees(peers) => Answer::Trees(peers, Err(why)),
    }
}
