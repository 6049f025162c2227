//! The roots that are held now, each with its peers.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::scene::{Scene, draw_lines, framed};
use crate::model::Camp;
use crate::text::{counted, shorten};

pub fn draw(scene: &Scene<'_>, area: Rect, buffer: &mut Buffer) {
    let camps = scene.model.camps();
    let inner = framed(scene.block(counted(camps.len(), "root")), area, buffer);
    let (width, rows) = (usize::from(inner.width), usize::from(inner.height));
    let is_roomy = 2 * camps.len() <= rows;
    let shown = if camps.len() > rows { rows.saturating_sub(1) } else { camps.len() };

    let lines_of = |Camp { root, tag, count, peers }: &Camp| {
        let (badge, names) = (scene.theme.badge(Some(*tag)), scene.model.spell(peers));
        if is_roomy {
            let names = shorten(&names, width.saturating_sub(7));
            let about = [badge, scene.faint(format!(" {root:.6} ")), counted(count, "msg").into()];
            vec![Line::from_iter(about), Line::raw(format!("    {names}"))]
        } else {
            let names = shorten(&names, width.saturating_sub(14));
            vec![Line::from_iter([badge, scene.faint(format!("{count:>6} ")), Span::raw(names)])]
        }
    };
    let more = (shown < camps.len())
        .then(|| scene.faint(format!("and {} more", camps.len() - shown)).into());
    draw_lines(camps[..shown].iter().flat_map(lines_of).chain(more), inner, buffer);
}
