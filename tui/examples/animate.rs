//! Operates a real dashboard through a partition and its healing, and prints that as an animated SVG.
//!
//!     cargo build --release && cargo run --release --example animate > docs/split-brain.svg

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use portable_pty::{CommandBuilder, PtySize};
use vt100::{Cell, Color, Screen};

const COLUMNS: u16 = 100;
const ROWS: u16 = 30;
const CELL_WIDTH: u16 = 8;
const CELL_HEIGHT: u16 = 16;
const FRAME: Duration = Duration::from_millis(125);
const BACKGROUND: &str = "#16181d";
const FOREGROUND: &str = "#d8d8d8";

/// Keys, and the frames to show after them.
const PLOT: [(&str, usize); 8] =
    [("", 6), ("a", 20), ("p", 16), ("a", 14), ("\x1b[Da", 26), ("h", 24), ("2", 24), ("4j", 24)];

fn main() -> Result<()> {
    let program =
        std::env::current_exe()?.ancestors().nth(2).map(|folder| folder.join("gossiplab"));
    let mut command = CommandBuilder::new(program.unwrap_or_default());
    command.args(["--backend", "process", "--seed", "7"]);
    command.env("COLORTERM", "truecolor");
    let pair = portable_pty::native_pty_system().openpty(PtySize {
        rows: ROWS,
        cols: COLUMNS,
        ..PtySize::default()
    })?;
    let mut child = pair.slave.spawn_command(command)?;
    let emulator =
        Arc::new(Mutex::new(vt100::Parser::new(ROWS.try_into()?, COLUMNS.try_into()?, 0)));
    let (mut output, mut keys, shared) =
        (pair.master.try_clone_reader()?, pair.master.take_writer()?, emulator.clone());
    std::thread::spawn(move || {
        let mut bytes = vec![0; 1 << 16];
        while let Ok(count @ 1..) = output.read(&mut bytes) {
            shared.lock().unwrap().process(&bytes[..count]);
        }
    });

    // The default load would hide which key did what.
    std::thread::sleep(Duration::from_millis(1500));
    keys.write_all(b"L")?;
    std::thread::sleep(Duration::from_secs(2));
    let mut frames = Vec::new();
    for (pressed, count) in PLOT {
        keys.write_all(pressed.as_bytes())?;
        for _ in 0..count {
            std::thread::sleep(FRAME);
            frames.push(emulator.lock().unwrap().screen().clone());
        }
    }
    keys.write_all(b"q")?;
    child.wait()?;
    print!("{}", film(&frames));
    Ok(())
}

/// All frames lie side by side on a strip that moves in steps. Each distinct row is drawn once.
fn film(frames: &[Screen]) -> String {
    let (width, height) = (usize::from(COLUMNS * CELL_WIDTH), ROWS * CELL_HEIGHT);
    let (mut rows, mut strip) = (BTreeMap::new(), String::new());
    for (index, frame) in frames.iter().enumerate() {
        let _ = write!(strip, r#"<g transform="translate({})">"#, index * width);
        for row in 0..ROWS {
            let next = rows.len();
            let id = *rows.entry(draw_row(frame, row)).or_insert(next);
            let _ = write!(strip, r##"<use href="#r{id}" y="{}"/>"##, row * CELL_HEIGHT);
        }
        strip.push_str("</g>\n");
    }
    let rows: String = rows
        .iter()
        .flat_map(|(row, id)| [format!(r#"<g id="r{id}">"#), format!("{row}</g>\n")])
        .collect();
    let (count, seconds) = (frames.len(), (FRAME * frames.len() as u32).as_secs_f32());
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-family="'DejaVu Sans Mono',Menlo,Consolas,monospace" font-size="13">
<style>#strip{{animation:play {seconds}s steps({count}) infinite}}@keyframes play{{to{{transform:translateX(-{}px)}}}}path{{stroke-width:2;stroke-linecap:round}}</style>
<rect width="100%" height="100%" fill="{BACKGROUND}"/>
<defs>{rows}</defs>
<g id="strip">{strip}</g></svg>
"#,
        count * width
    )
}

fn draw_row(screen: &Screen, row: u16) -> String {
    let cells: Vec<_> = (0..COLUMNS)
        .filter_map(|column| Some((column * CELL_WIDTH, screen.cell(row, column)?)))
        .collect();
    let mut svg = String::new();
    for run in cells.chunk_by(|(_, a), (_, b)| look(a) == look(b)) {
        let (left, (ink, paper, is_bold)) = (run[0].0, look(run[0].1));
        if paper != BACKGROUND {
            let width = run.len() as u16 * CELL_WIDTH;
            let _ = write!(
                svg,
                r#"<rect x="{left}" width="{width}" height="{CELL_HEIGHT}" fill="{paper}"/>"#
            );
        }
        let (mut places, mut text, mut dots) = (Vec::new(), String::new(), String::new());
        for (x, glyph) in
            run.iter().filter_map(|(x, cell)| Some((x, cell.contents().chars().next()?)))
        {
            match glyph {
                ' ' => {}
                // Few monospaced fonts have braille.
                '\u{2800}'..='\u{28ff}' => {
                    let layout = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3)];
                    for (_, (across, down)) in
                        (0..).zip(layout).filter(|(bit, _)| glyph as u32 >> bit & 1 == 1)
                    {
                        let _ = write!(dots, "M{} {}h0", x + 2 + 4 * across, 2 + 4 * down);
                    }
                }
                _ => {
                    places.push(x.to_string());
                    text.push(glyph);
                }
            }
        }
        if !dots.is_empty() {
            let _ = write!(svg, r#"<path d="{dots}" stroke="{ink}"/>"#);
        }
        if !text.is_empty() {
            let (weight, text) = (
                if is_bold { r#" font-weight="bold""# } else { "" },
                text.replace('&', "&amp;").replace('<', "&lt;"),
            );
            let _ = write!(
                svg,
                r#"<text x="{}" y="12" fill="{ink}"{weight}>{text}</text>"#,
                places.join(" ")
            );
        }
    }
    svg
}

/// Its ink, its paper, and whether it is bold.
fn look(cell: &Cell) -> (String, String, bool) {
    let (ink, paper) = (css(cell.fgcolor(), FOREGROUND), css(cell.bgcolor(), BACKGROUND));
    if cell.inverse() { (paper, ink, cell.bold()) } else { (ink, paper, cell.bold()) }
}

fn css(colour: Color, default: &str) -> String {
    let level = |step: u8| if step == 0 { 0 } else { 55 + 40 * step };
    let [red, green, blue] = match colour {
        Color::Rgb(red, green, blue) => [red, green, blue],
        Color::Idx(grey @ 232..) => [8 + 10 * (grey - 232); 3],
        Color::Idx(cube @ 16..) => {
            [(cube - 16) / 36, (cube - 16) / 6 % 6, (cube - 16) % 6].map(level)
        }
        _ => return default.into(),
    };
    format!("#{red:02x}{green:02x}{blue:02x}")
}
