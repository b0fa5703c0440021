//! What all plots have in common.

use plotters::style::RGBColor;

pub(super) const FONT: &str = "sans-serif";
pub(super) const WIDTH: u32 = 900;
/// Okabe and Ito's palette, which the colour-blind can tell apart.
pub(super) const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 158, 115),
    RGBColor(150, 150, 150),
    RGBColor(0, 0, 0),
];
