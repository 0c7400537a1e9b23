//! Cutting a cloud at the valleys of its columns.
//!
//! k-means cuts where variance is greatest, and so misses clusters that only one of many columns
//! parts. Here each cut is the minimum-error threshold of Kittler and Illingworth (1986).

use super::Cloud;

/// The weight of rows' belonging together. At 1, an even slab would be as likely whole as cut in two.
pub(super) const COHESION: f64 = 1.1;
/// The most regions.
const REGIONS: usize = 32;
/// The least variance of a side, in a cloud of unit deviations. Less would cut off every level of a scale.
const THINNEST: f64 = 1e-3;
/// The empty stretch that makes a valley, in the deviations of its narrower side. A long tail has none.
const EMPTY: f64 = 0.5;
/// What a cut must gain in log-likelihood.
const LEAST_GAIN: f64 = 10.0;

struct Cut {
    gain: f64,
    axis: usize,
    /// The largest value on the lower side.
    at: f32,
}

/// The mass, sum and sum of squares of some values.
#[derive(Clone, Copy, Default)]
struct Sums([f64; 3]);

impl Sums {
    fn with(self, (value, mass): (f32, f64)) -> Self {
        let [total, sum, squares] = self.0;
        let value = f64::from(value);
        Self([
            total + mass,
            sum + mass * value,
            squares + mass * value * value,
        ])
    }

    fn variance(self) -> f64 {
        let [mass, sum, squares] = self.0;
        (squares / mass - (sum / mass).powi(2)).max(0.0) + THINNEST
    }

    /// Of these values under their own Gaussian, and of their belonging together.
    fn log_likelihood(self) -> f64 {
        let mass = self.0[0];
        mass * (COHESION * mass.ln() - 0.5 * self.variance().ln())
    }
}

fn best_cut(cloud: &Cloud<f32>, members: &[usize]) -> Cut {
    let mut best = Cut {
        gain: 0.0,
        axis: 0,
        at: 0.0,
    };
    for axis in 0..cloud.points.dim() {
        let value = |&row: &usize| (cloud.points.row(row)[axis], cloud.masses[row]);
        let mut sorted: Vec<(f32, f64)> = members.iter().map(value).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let whole = sorted.iter().copied().fold(Sums::default(), Sums::with);
        let uncut = whole.log_likelihood();
        let mut lower = Sums::default();
        for pair in sorted.windows(2) {
            lower = lower.with(pair[0]);
            let upper = Sums(std::array::from_fn(|power| whole.0[power] - lower.0[power]));
            let step = f64::from(pair[1].0 - pair[0].0);
            if step * step > EMPTY * EMPTY * lower.variance().min(upper.variance()) {
                let gain = lower.log_likelihood() + upper.log_likelihood() - uncut;
                if gain > best.gain {
                    best = Cut {
                        gain,
                        axis,
                        at: pair[0].0,
                    };
                }
            }
        }
    }
    best
}

/// The numbers of the points in each region of a cloud of unit deviations, which stands for so many `rows`.
pub(super) fn regions(cloud: &Cloud<f32>, rows: f64) -> Vec<Vec<usize>> {
    let judged = |members: Vec<usize>| (best_cut(cloud, &members), members);
    let mut regions = vec![judged((0..cloud.points.len()).collect())];
    while regions.len() < REGIONS {
        regions.sort_by(|a, b| a.0.gain.total_cmp(&b.0.gain));
        let Some((cut, members)) = regions.pop_if(|region| region.0.gain * rows > LEAST_GAIN)
        else {
            break;
        };
        let (lower, upper) = members
            .iter()
            .partition(|&&row| cloud.points.row(row)[cut.axis] <= cut.at);
        regions.extend(<[_; 2]>::from(rayon::join(
            || judged(lower),
            || judged(upper),
        )));
    }
    regions.into_iter().map(|region| region.1).collect()
}
