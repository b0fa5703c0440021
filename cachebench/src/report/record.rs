//! One measured figure, as results.json holds it.

use serde::{Deserialize, Deserializer, Serialize};
use std::fmt;

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) suite: String,
    pub(super) case: String,
    pub(super) subject: String,
    #[serde(flatten)]
    pub(super) estimate: Estimate,
    pub(super) unit: String,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Estimate {
    #[serde(deserialize_with = "number_or_nan")]
    pub(super) value: f64,
    /// Over the rounds of one run.
    #[serde(skip)]
    pub(super) spread: Option<f64>,
    /// Over several runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) range: Option<RunRange>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct RunRange {
    pub(super) min: f64,
    pub(super) max: f64,
    pub(super) runs: usize,
}

impl Estimate {
    pub(super) fn highest(&self) -> f64 {
        self.range.map_or(self.value, |range| range.max)
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.range, self.spread) {
            (Some(range), _) if number(range.min) != number(range.max) => {
                let separator = if range.min < 0.0 { " to " } else { "–" };
                write!(f, "{}{separator}{}", number(range.min), number(range.max))
            }
            (_, Some(spread)) => write!(f, "{} ±{:.0}%", number(self.value), spread * 100.0),
            _ => f.write_str(&number(self.value)),
        }
    }
}

/// JSON has `null` for a figure that is not finite.
fn number_or_nan<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    Ok(Option::<f64>::deserialize(deserializer)?.unwrap_or(f64::NAN))
}

fn number(value: f64) -> String {
    let decimals = match value.abs() {
        100.0.. => 0,
        10.0.. => 1,
        0.0 | 0.01.. => 2,
        _ => 4,
    };
    format!("{value:.decimals$}")
}
