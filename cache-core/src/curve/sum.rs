//! A budget's curve, from those of its layers.

use super::histogram::FACTORS;
use crate::CurvePoint;

/// Layers that grow and shrink in proportion.
#[derive(Clone, Default)]
pub(crate) struct Group {
    resident_bytes: f64,
    reads: f64,
    /// At each of [`FACTORS`].
    costs: [Cost; FACTORS.len()],
}

#[derive(Clone, Copy, Default)]
struct Cost {
    misses: f64,
    nanos: f64,
}

/// The curve of a budget that gives each further byte to the group where it saves most. It is empty if
/// nothing has been read.
pub(crate) fn sum(groups: &[Group], limit_bytes: u64) -> Vec<CurvePoint> {
    let reads: f64 = groups.iter().map(|group| group.reads).sum();
    if reads <= 0.0 {
        return Vec::new();
    }
    let mut least = Cost { misses: f64::MAX, nanos: f64::MAX };
    let point = |factor: f64| {
        let bytes = limit_bytes as f64 * factor;
        let mut cost = Cost::default();
        for (group, size) in groups.iter().zip(divide(groups, bytes)) {
            cost.add(group.cost_at(size), 1.0);
        }
        // The division of a smaller limit fits too.
        if cost.value() < least.value() {
            least = cost;
        }
        let (miss_ratio, load_nanos_per_read) = (least.misses / reads, least.nanos / reads);
        CurvePoint { factor, bytes: bytes as u64, miss_ratio, load_nanos_per_read }
    };
    FACTORS.map(point).into()
}

/// Each group's size. None is below the start of its curve, where nothing is known.
fn divide(groups: &[Group], bytes: f64) -> Vec<f64> {
    let mut sizes: Vec<f64> = groups.iter().map(|it| it.resident_bytes * FACTORS[0]).collect();
    let mut free = bytes - sizes.iter().sum::<f64>();
    while free >= 1.0 {
        let (mut best_gain, mut best) = (0.0, None);
        for (index, (group, &size)) in groups.iter().zip(&sizes).enumerate() {
            let cost = group.cost_at(size).value();
            // A loop gains nothing until it fits, so every larger size is tried.
            for factor in FACTORS {
                let more = (group.resident_bytes * factor - size).min(free);
                let gain = (cost - group.cost_at(size + more).value()) / more;
                if more >= 1.0 && gain > best_gain {
                    (best_gain, best) = (gain, Some((index, more)));
                }
            }
        }
        let Some((index, more)) = best else { break };
        sizes[index] += more;
        free -= more;
    }
    sizes
}

impl Group {
    /// Adds a layer, with the weight of its recent reads.
    pub(crate) fn add(&mut self, resident_bytes: u64, curve: &[CurvePoint], reads: f64) {
        self.resident_bytes += resident_bytes as f64;
        if !curve.is_empty() {
            self.reads += reads;
        }
        for (cost, point) in self.costs.iter_mut().zip(curve) {
            cost.add(Cost { misses: point.miss_ratio, nanos: point.load_nanos_per_read }, reads);
        }
    }

    /// Beyond its ends the curve is taken to be flat.
    fn cost_at(&self, bytes: f64) -> Cost {
        let (last, factor) = (FACTORS.len() - 1, bytes.max(1.0) / self.resident_bytes.max(1.0));
        let position = (2.0 * (factor / FACTORS[0]).log2()).clamp(0.0, last as f64);
        let (below, mut cost) = (position as usize, Cost::default());
        cost.add(self.costs[below], 1.0 - position.fract());
        cost.add(self.costs[(below + 1).min(last)], position.fract());
        cost
    }
}

impl Cost {
    fn add(&mut self, other: Self, weight: f64) {
        self.misses += other.misses * weight;
        self.nanos += other.nanos * weight;
    }

    /// A miss whose time is not known still counts for something.
    fn value(self) -> f64 {
        self.nanos + self.misses
    }
}
