//! The latest events, newest at the bottom.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::scene::{Scene, draw_lines, framed};
use super::theme::Ink;
use crate::model::{Note, NoteKind};
use crate::text::{clock, wrap};

const TIME_WIDTH: usize = 8;

pub fn draw(scene: &Scene<'_>, area: Rect, buffer: &mut Buffer) {
    let inner = framed(scene.block("Events"), area, buffer);
    let (width, rows) =
        (usize::from(inner.width).saturating_sub(TIME_WIDTH), usize::from(inner.height));
    let newest_first = scene
        .model
        .activity
        .feed
        .iter()
        .rev()
        .flat_map(|note| lines_of(scene, note, width).into_iter().rev());
    let lines: Vec<_> = newest_first.take(rows).collect();
    draw_lines(lines.into_iter().rev(), inner, buffer);
}

fn lines_of<'a>(scene: &Scene<'a>, note: &Note, width: usize) -> Vec<Line<'a>> {
    let style = match note.kind {
        NoteKind::Action => scene.theme.ink(Ink::Accent).bold(),
        NoteKind::Converged => scene.theme.ink(Ink::Good),
        NoteKind::Disconnect | NoteKind::Refusal => scene.theme.ink(Ink::Warning),
        NoteKind::Trouble => scene.theme.ink(Ink::Bad),
        NoteKind::Wait | NoteKind::Join => scene.theme.ink(Ink::Faint),
        NoteKind::Progress | NoteKind::Sync | NoteKind::Outcome => Default::default(),
    };
    let most_lines = if note.kind == NoteKind::Trouble { 6 } else { 2 };
    let times = std::iter::once(clock(scene.model.elapsed(note.at)))
        .chain(std::iter::repeat(String::new()));
    let line = |(time, text)| {
        Line::from_iter([scene.faint(format!("{time:>7} ")), Span::styled(text, style)])
    };
    times.zip(wrap(&note.to_string(), width)).take(most_lines).map(line).collect()
}
