//! Plots, as SVG.

use anyhow::Result;
use plotters::prelude::*;

const FONT: &str = "sans-serif";
const LEGEND_WIDTH: u32 = 150;
/// Okabe and Ito's palette, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 158, 115),
    RGBColor(150, 150, 150),
    RGBColor(0, 0, 0),
];

pub(crate) enum Plot {
    /// Each series has one value per group.
    Bars {
        title: String,
        y: &'static str,
        groups: Vec<String>,
        series: Vec<(String, Vec<f64>)>,
    },
    Lines {
        title: String,
        x: &'static str,
        y: &'static str,
        lines: Vec<(String, Vec<(f64, f64)>)>,
    },
}

impl Plot {
    pub(super) fn svg(&self) -> Result<String> {
        let (title, y, names, x_range, highest) = match self {
            Self::Bars { title, y, groups, series } => {
                let highest =
                    series.iter().flat_map(|(_, values)| values).copied().fold(0.0, f64::max);
                (
                    title,
                    y,
                    series.iter().map(|(name, _)| name).collect::<Vec<_>>(),
                    -0.5..groups.len() as f64 - 0.5,
                    highest,
                )
            }
            Self::Lines { title, y, lines, .. } => {
                let points = lines.iter().flat_map(|(_, points)| points);
                let (right, highest) = points
                    .fold((1.0, 0.0), |(right, highest), &(x, y)| (x.max(right), y.max(highest)));
                (title, y, lines.iter().map(|(name, _)| name).collect(), 0.0..right, highest)
            }
        };
        let mut svg = String::new();
        let canvas = SVGBackend::with_string(&mut svg, (900, 340)).into_drawing_area();
        canvas.fill(&WHITE)?;
        let (area, legend) = canvas.split_horizontally(900 - LEGEND_WIDTH);
        for ((top, name), colour) in (50..).step_by(22).zip(names).zip(COLOURS.iter().cycle()) {
            legend.draw(&Rectangle::new([(5, top), (17, top + 12)], colour.filled()))?;
            legend.draw(&Text::new(name.as_str(), (24, top), (FONT, 16)))?;
        }
        let mut chart = ChartBuilder::on(&area)
            .caption(title, (FONT, 20))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(60)
            .build_cartesian_2d(x_range, 0.0..highest.max(1.0) * 1.1)?;
        let mut mesh = chart.configure_mesh();
        mesh.disable_x_mesh().max_light_lines(0).label_style((FONT, 15)).y_desc(*y);
        match self {
            Self::Bars { groups, series, .. } => {
                let label = |x: &f64| {
                    groups
                        .get(x.round() as usize)
                        .filter(|_| (x - x.round()).abs() < 0.01)
                        .cloned()
                        .unwrap_or_default()
                };
                mesh.x_labels(groups.len() + 1).x_label_formatter(&label).draw()?;
                let width = 0.85 / series.len() as f64;
                for (index, ((_, values), colour)) in
                    series.iter().zip(COLOURS.iter().cycle()).enumerate()
                {
                    let bars = values.iter().enumerate().map(|(group, &value)| {
                        (group as f64 - 0.425 + width * index as f64, value)
                    });
                    chart.draw_series(bars.clone().map(|(x, y)| {
                        Rectangle::new([(x, 0.0), (x + width, y)], colour.filled())
                    }))?;
                    chart.draw_series(bars.map(|(x, y)| {
                        EmptyElement::at((x, y))
                            + Text::new(format!("{y:.1}"), (0, -11), (FONT, 12))
                    }))?;
                }
            }
            Self::Lines { x, lines, .. } => {
                mesh.x_desc(*x).x_label_formatter(&|x| format!("{x:.0}")).draw()?;
                // Backwards, so that the first series ends up on top.
                for (index, (_, points)) in lines.iter().enumerate().rev() {
                    chart.draw_series(LineSeries::new(
                        points.iter().copied(),
                        COLOURS[index % COLOURS.len()].stroke_width(2),
                    ))?;
                }
            }
        }
        canvas.present()?;
        drop(chart);
        drop((area, legend, canvas));
        Ok(svg)
    }
}
