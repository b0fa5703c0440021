//! Plots, as SVG.

use super::Bars;
use super::style::{COLOURS, FONT, WIDTH};
use anyhow::Result;
use plotters::prelude::*;

const LEGEND_WIDTH: u32 = 150;

pub(crate) enum Plot {
    Bars(Bars),
    Lines {
        title: String,
        x: &'static str,
        y: &'static str,
        lines: Vec<Line>,
    },
    /// Each line has a value for each label, and the labels are evenly spaced.
    Labelled {
        title: String,
        x: &'static str,
        y: &'static str,
        labels: Vec<String>,
        lines: Vec<(String, Vec<f64>)>,
    },
}

/// A name, and its points.
type Line = (String, Vec<(f64, f64)>);

impl Plot {
    pub(super) fn svg(&self) -> Result<String> {
        match self {
            Self::Bars(bars) => bars.svg(),
            Self::Lines { title, x, y, lines } => {
                lines_svg(title, x, y, lines, &|x| format!("{x:.0}"))
            }
            Self::Labelled { title, x, y, labels, lines } => {
                let line = |(name, values): &(String, Vec<f64>)| {
                    (name.clone(), (0..).map(f64::from).zip(values.iter().copied()).collect())
                };
                let lines: Vec<Line> = lines.iter().map(line).collect();
                let label = |x: &f64| match labels.get(*x as usize) {
                    Some(label) if x.fract() == 0.0 => label.clone(),
                    _ => String::new(),
                };
                lines_svg(title, x, y, &lines, &label)
            }
        }
    }
}

fn lines_svg(
    title: &str,
    x: &str,
    y: &str,
    lines: &[Line],
    x_label: &dyn Fn(&f64) -> String,
) -> Result<String> {
    let points = lines.iter().flat_map(|(_, points)| points);
    let (right, highest) =
        points.fold((1.0, 1.0), |(right, highest), &(x, y)| (x.max(right), y.max(highest)));
    let mut svg = String::new();
    let canvas = SVGBackend::with_string(&mut svg, (WIDTH, 340)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let (area, legend) = canvas.split_horizontally(WIDTH - LEGEND_WIDTH);
    for ((top, (name, _)), colour) in (50..).step_by(22).zip(lines).zip(COLOURS.iter().cycle()) {
        legend.draw(&Rectangle::new([(5, top), (17, top + 12)], colour.filled()))?;
        legend.draw(&Text::new(name.as_str(), (24, top), (FONT, 16)))?;
    }
    let mut chart = ChartBuilder::on(&area)
        .caption(title, (FONT, 20))
        .margin(12)
        .margin_right(36)
        .x_label_area_size(42)
        .y_label_area_size(76)
        .build_cartesian_2d(0.0..right, 0.0..highest * 1.1)?;
    let mut mesh = chart.configure_mesh();
    mesh.disable_x_mesh().max_light_lines(0).label_style((FONT, 15)).y_desc(y);
    mesh.x_desc(x).x_label_formatter(x_label).draw()?;
    // Backwards, so that the first series ends up on top.
    for (index, (_, points)) in lines.iter().enumerate().rev() {
        let colour = COLOURS[index % COLOURS.len()];
        chart.draw_series(LineSeries::new(points.iter().copied(), colour.stroke_width(2)))?;
    }
    canvas.present()?;
    drop(chart);
    drop((area, legend, canvas));
    Ok(svg)
}
