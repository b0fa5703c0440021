//! Ratios as bars that lie flat, which leaves room to name each group in words.

use super::Estimate;
use super::style::{COLOURS, FONT, WIDTH};
use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Positions and sizes, in pixels.
const LEFT: i32 = 310;
const RIGHT: i32 = WIDTH as i32 - 80;
const TOP: i32 = 100;
const BAR_HEIGHT: i32 = 13;
const GROUP_GAP: i32 = 10;

pub(crate) struct Bars {
    pub(crate) title: &'static str,
    pub(crate) note: &'static str,
    /// What has a ratio of one.
    pub(crate) baseline: &'static str,
    pub(crate) series: Vec<String>,
    pub(crate) groups: Vec<BarGroup>,
}

pub(crate) struct BarGroup {
    pub(crate) label: String,
    /// One for each series.
    pub(crate) bars: Vec<Option<Estimate>>,
}

impl Bars {
    pub(super) fn svg(&self) -> Result<String> {
        let estimates = || self.groups.iter().flat_map(|group| group.bars.iter().flatten());
        let highest = estimates().map(Estimate::highest).fold(1.0, f64::max);
        let x_of = |ratio: f64| LEFT + (ratio / highest * f64::from(RIGHT - LEFT)) as i32;
        let group_height = BAR_HEIGHT * self.series.len() as i32;
        let bottom = TOP + (group_height + GROUP_GAP) * self.groups.len() as i32;
        let font =
            |size: u32, side: HPos| TextStyle::from((FONT, size)).pos(Pos::new(side, VPos::Center));

        let mut svg = String::new();
        let canvas =
            SVGBackend::with_string(&mut svg, (WIDTH, bottom as u32 + 30)).into_drawing_area();
        canvas.fill(&WHITE)?;
        let centre = WIDTH as i32 / 2;
        canvas.draw_text(self.title, &font(22, HPos::Center), (centre, 22))?;
        let mut note = self.note.to_owned();
        if estimates().any(|estimate| estimate.range.is_some()) {
            note += " Bars are medians of runs, and lines their range.";
        }
        canvas.draw_text(&note, &font(15, HPos::Center), (centre, 48))?;
        for ((x, name), colour) in (LEFT..).step_by(120).zip(&self.series).zip(COLOURS) {
            canvas.draw(&Rectangle::new([(x, 70), (x + 12, 82)], colour.filled()))?;
            canvas.draw_text(name, &font(16, HPos::Left), (x + 18, 76))?;
        }
        let baseline = [(x_of(1.0), TOP - 5), (x_of(1.0), bottom)];
        canvas.draw(&PathElement::new(baseline, BLACK.mix(0.4)))?;
        canvas.draw_text(
            &format!("{} = 1", self.baseline),
            &font(16, HPos::Center),
            (x_of(1.0), bottom + 12),
        )?;

        let tops = (TOP..).step_by((group_height + GROUP_GAP) as usize);
        for (group, top) in self.groups.iter().zip(tops) {
            canvas.draw_text(
                &group.label,
                &font(17, HPos::Right),
                (LEFT - 10, top + group_height / 2),
            )?;
            let bar_tops = (top..).step_by(BAR_HEIGHT as usize);
            for ((bar, colour), y) in group.bars.iter().zip(COLOURS).zip(bar_tops) {
                let Some(estimate) = bar else { continue };
                let corners = [(LEFT, y), (x_of(estimate.value), y + BAR_HEIGHT - 1)];
                canvas.draw(&Rectangle::new(corners, colour.filled()))?;
                let middle = y + BAR_HEIGHT / 2;
                if let Some(range) = estimate.range {
                    let ends = [(x_of(range.min), middle), (x_of(range.max), middle)];
                    canvas.draw(&PathElement::new(ends, BLACK))?;
                }
                let beside = (x_of(estimate.highest()) + 5, middle);
                canvas.draw_text(&estimate.to_string(), &font(13, HPos::Left), beside)?;
            }
        }
        canvas.present()?;
        drop(canvas);
        Ok(svg)
    }
}
