//! Curves as tables, with bars for the terminal.

use super::{Curve, Curves, Point};
use crate::report::{Grid, printable, text_table};

pub(super) const LAYERS_CAPTION: &str =
    "Each layer's misses and time in loaders, at multiples of what it held at the end.";
const LAYER_COLUMNS: [(&str, f64); 4] =
    [("half", 0.5), ("the same", 1.0), ("twice", 2.0), ("8 times", 8.0)];
const BAR_WIDTH: usize = 20;

pub(super) fn text(curves: &Curves) -> String {
    let mut text = format!("{}\n{}", printable(&curves.whole.name), curves.caption());
    if curves.whole.points.is_empty() {
        return text;
    }
    text += &format!("\n\n{}", text_table(with_bars(whole_grid(curves), &curves.whole)));
    if !curves.layers.is_empty() {
        text += &format!("\n\n{LAYERS_CAPTION}\n\n{}", text_table(layers_grid(curves)));
    }
    text
}

/// A row for each size.
pub(super) fn whole_grid(curves: &Curves) -> Grid {
    let mut header = vec!["cache size".to_owned(), "misses, %".to_owned()];
    if !curves.whole.load_millis().is_empty() {
        header.push("loading, ms".to_owned());
    }
    let mut grid = vec![header];
    for point in &curves.whole.points {
        let mark = if is_at(point, 1.0) { " (given)" } else { "" };
        let size = format!("{}{mark}", curves.unit.show(point.size));
        let mut row = vec![size, format!("{:.1}", point.miss_ratio * 100.0)];
        row.extend(point.load_millis.map(millis));
        grid.push(row);
    }
    grid
}

/// A row for each layer.
pub(super) fn layers_grid(curves: &Curves) -> Grid {
    let titles = ["layer", "held"].into_iter().chain(LAYER_COLUMNS.map(|(title, _)| title));
    let mut grid: Grid = vec![titles.map(str::to_owned).collect()];
    for layer in &curves.layers {
        let mut row = vec![layer.name.clone(), curves.unit.show(layer.size)];
        for (_, factor) in LAYER_COLUMNS {
            row.push(match layer.points.iter().find(|point| is_at(point, factor)) {
                Some(Point { miss_ratio, load_millis: Some(time), .. }) => {
                    format!("{:.1}% {:>5} ms", miss_ratio * 100.0, millis(*time))
                }
                _ => "no estimate".to_owned(),
            });
        }
        grid.push(row);
    }
    grid
}

/// Puts a bar after each figure of a [`whole_grid`]. The highest of a column has the full width.
fn with_bars(mut grid: Grid, curve: &Curve) -> Grid {
    for (column, values) in [(2, curve.miss_percents()), (4, curve.load_millis())] {
        if values.is_empty() {
            continue;
        }
        let highest = values.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        grid[0].insert(column, String::new());
        for (row, value) in grid[1..].iter_mut().zip(values) {
            let bar = "█".repeat((value / highest * BAR_WIDTH as f64).round() as usize);
            // Padded, since the table aligns to the right.
            row.insert(column, format!("{bar:BAR_WIDTH$}"));
        }
    }
    grid
}

fn is_at(point: &Point, factor: f64) -> bool {
    (point.factor / factor - 1.0).abs() < 0.01
}

fn millis(value: f64) -> String {
    if value < 10.0 { format!("{value:.1}") } else { format!("{value:.0}") }
}
