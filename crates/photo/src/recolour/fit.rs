//! A smooth colour map through weighted pairs of colours.
//!
//! The change is an affine trend plus kernel ridge regression of what the trend leaves, so colours
//! far from every pair follow the trend. Steep or sharply bent maps draw rings in a sky, so the
//! slope is then bounded, and the map is blurred for as long as the palette stays close enough.

use super::table::{SIDE, STRIDES, Table, corners, lattice};
use fearless_simd::{Level, dispatch};
use frbary_core::colour::Colour;
use frbary_core::numeric::points::{dot, squared_distance};
use frbary_core::numeric::seed::systematic;
use frbary_core::{Cloud, Points, Seed};
use nalgebra::{DMatrix, Matrix4, Matrix4x3, RowVector3, Vector4};
use rayon::prelude::*;

/// The width of the kernel, in units of full scale.
const WIDTH: f64 = 0.07;
/// The mass at which a pair is followed halfway.
const NOISE: f64 = 1e-4;
/// The mass at which a pair counts double. A flat area of one colour shows its error all at once.
const FLAT_AREA: f64 = 0.02;
/// The steepest slope at smoothness 1.
const SLOPE: f32 = 5.0;
/// Colours that vary less than this in some direction say little of the trend's slope there.
const TREND_RIDGE: f64 = 0.01;
/// Blurring passes before each check of the palette.
const PASSES: [usize; 9] = [1, 1, 1, 1, 2, 3, 4, 6, 10];
const DIRECTIONS: [[usize; 3]; 4] = [[1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1]];

/// Colours, where they should go, and the share of the photo that each stands for.
pub(super) struct Pairs<'a> {
    pub from: Vec<Colour>,
    pub to: Vec<Colour>,
    pub masses: &'a [f64],
}

/// An affine change of colour.
struct Trend(Matrix4x3<f64>);

fn homogeneous([red, green, blue]: Colour) -> Vector4<f64> {
    Vector4::new(red, green, blue, 1.0).cast()
}

impl Trend {
    fn at(&self, colour: Colour) -> Colour {
        self.0.tr_mul(&homogeneous(colour)).cast().into()
    }
}

/// How much a pair of this `mass` counts.
fn weight(mass: f64) -> f64 {
    mass * (1.0 + mass / FLAT_AREA)
}

fn clipped_sum(a: Colour, b: Colour) -> Colour {
    std::array::from_fn(|c| (a[c] + b[c]).clamp(0.0, 1.0))
}

impl Pairs<'_> {
    /// The mapped colour at every node. Blurring may cost `slack` in sliced Wasserstein distance.
    pub fn smooth_map(&self, smoothness: f32, slack: f64) -> Vec<Colour> {
        let trend = self.trend(&self.from, self.contraction());
        let nodes = lattice(SIDE);
        let (mut mapped, support) =
            self.regress(&trend, NOISE * f64::from(0.25 + 0.75 * smoothness.min(1.0)));
        let slope = 1.0 + (SLOPE - 1.0) * 2.0 / (1.0 + smoothness);
        let masses = self.node_masses(&support);
        bound_slope(&mut mapped, &masses, slope);
        let straight: Vec<Colour> = nodes
            .iter()
            .map(|&node| clipped_sum(node, trend.at(node)))
            .collect();
        let mut bend: Vec<Colour> = mapped
            .iter()
            .zip(&straight)
            .map(|(a, b)| std::array::from_fn(|c| a[c] - b[c]))
            .collect();
        let miss = |mapped: &[Colour]| {
            self.sliced_distance(&Table::new(SIDE, 1.0, mapped).look_up(self.from.clone()))
        };

        let mut spent = miss(&mapped);
        for (round, passes) in PASSES.into_iter().enumerate() {
            if spent >= slack {
                break;
            }

            // Skies and vignettes mostly run from light to dark, so the grey diagonal goes first.
            let directions = &DIRECTIONS[..if round < 2 { 1 } else { 4 }];
            (0..passes).for_each(|_| blur(&mut bend, &support, directions));
            let blurred: Vec<Colour> = straight
                .iter()
                .zip(&bend)
                .map(|(&a, &b)| clipped_sum(a, b))
                .collect();
            // Blurring shifts the mean and contrast a little, and an affine change restores them.
            let repair = self.trend(
                &Table::new(SIDE, 1.0, &blurred).look_up(self.from.clone()),
                0.0,
            );
            let repaired: Vec<Colour> = blurred
                .into_iter()
                .zip(&nodes)
                .map(|(colour, &node)| clipped_sum(colour, repair.at(node)))
                .collect();
            let cost = miss(&repaired);
            let share = if cost > slack {
                (slack - spent) / (cost - spent)
            } else {
                1.0
            } as f32;
            mapped
                .as_flattened_mut()
                .iter_mut()
                .zip(repaired.as_flattened())
                .for_each(|(old, new)| *old += share * (new - *old));
            spent = cost;
        }
        bound_slope(&mut mapped, &masses, slope);
        mapped
    }

    /// The share of the photo that each node decides. The kernel's `support` fills in between the
    /// pairs, but would hide a flat backdrop that has one node to itself.
    fn node_masses(&self, support: &[f32]) -> Vec<f32> {
        let total: f32 = support.iter().sum();
        let mut masses = Vec::from_iter(support.iter().map(|near| near / total));
        for (&colour, &mass) in self.from.iter().zip(self.masses) {
            for (node, share) in corners(colour, SIDE) {
                masses[node] += share * weight(mass) as f32;
            }
        }
        masses
    }

    /// The relative change in spread if the colours draw together, and otherwise zero.
    fn contraction(&self) -> f64 {
        let [before, after] = [&self.from, &self.to].map(|colours| {
            Cloud::from_parts(Points::collect(3, colours.concat()), self.masses.to_vec())
                .moments()
                .variance()
        });

        if after < before {
            (after / before).sqrt() - 1.0
        } else {
            0.0
        }
    }

    /// The least-squares affine function of `from` that takes `reached` the rest of the way.
    /// In directions where the colours hardly vary, its slope tends to `usual`.
    fn trend(&self, reached: &[Colour], usual: f64) -> Trend {
        let mut gram =
            Matrix4::from_diagonal(&Vector4::new(1.0, 1.0, 1.0, 0.0)) * TREND_RIDGE.powi(2);
        let mut right = Matrix4x3::identity() * usual * TREND_RIDGE.powi(2);
        for (k, mass) in self.masses.iter().enumerate() {
            let place = homogeneous(self.from[k]);
            gram += place * place.transpose() * *mass;
            right +=
                place * RowVector3::from_fn(|_, c| mass * f64::from(self.to[k][c] - reached[k][c]));
        }
        Trend(
            gram.cholesky()
                .expect("the ridge keeps it positive definite")
                .solve(&right),
        )
    }

    /// The regression at every node, and how much of the photo lies near each.
    fn regress(&self, trend: &Trend, noise: f64) -> (Vec<Colour>, Vec<f32>) {
        let Self { from, to, masses } = self;
        let bell = |square: f32| {
            (-0.5 * f64::from(square) / (WIDTH * WIDTH))
                .max(-30.0)
                .exp()
        };

        let lower = |j: usize, k: usize| match j.cmp(&k) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => 1.0 + noise / weight(masses[k]),
            std::cmp::Ordering::Greater => {
                bell((0..3).map(|c| (from[j][c] - from[k][c]).powi(2)).sum())
            }
        };

        let left = DMatrix::from_fn(from.len(), 3, |k, c| {
            f64::from(to[k][c] - from[k][c] - trend.at(from[k])[c])
        });
        let kernel = DMatrix::from_fn(from.len(), from.len(), lower)
            .cholesky()
            .expect("the noise keeps it positive definite");
        let amplitudes = kernel.solve(&left);

        // The kernel is a product over channels, so each pair adds an outer product of three curves.
        let curve = |centre: f32| -> [f32; SIDE] {
            std::array::from_fn(|i| bell((i as f32 / (SIDE - 1) as f32 - centre).powi(2)) as f32)
        };
        let curves: Vec<[[f32; SIDE]; 3]> = from.iter().map(|colour| colour.map(curve)).collect();
        let height = |k: usize| {
            [
                amplitudes[(k, 0)],
                amplitudes[(k, 1)],
                amplitudes[(k, 2)],
                masses[k],
            ]
            .map(|x| x as f32)
        };
        let heights = Vec::from_iter((0..from.len()).map(height));
        let mut mapped = lattice(SIDE);
        let mut support = vec![0.0; mapped.len()];
        mapped
            .par_chunks_mut(SIDE)
            .zip(support.par_chunks_mut(SIDE))
            .enumerate()
            .for_each(|(line, (colours, support))| {
                let mut sums = [[0.0; SIDE]; 4];
                dispatch!(Level::new(), _simd => for ([red, green, blue], heights) in curves.iter().zip(&heights) {
                    let across = green[line % SIDE] * blue[line / SIDE];
                    if across <= 1e-6 {
                        continue;
                    }
                    for (sums, height) in sums.iter_mut().zip(heights) {
                        for (sum, red) in sums.iter_mut().zip(red) {
                            *sum += height * across * red;
                        }
                    }
                });
for (i, colour) in colours.iter_mut().enumerate() {
                    let change = trend.at(*colour);
                    *colour = clipped_sum(*colour, std::array::from_fn(|c| change[c] + sums[c][i]));
                    support[i] = sums[3][i] + 1e-6;
                }
            });
        (mapped, support)
    }

    /// From `reached` to `to`, over the 13 axes and diagonals of the cube.
    fn sliced_distance(&self, reached: &[Colour]) -> f64 {
        const LEVELS: usize = 1024;
        let along = |direction: Colour| {
            let quantiles = |colours: &[Colour]| {
                let mut sorted: Vec<(f32, f64)> = colours
                    .iter()
                    .map(|colour| dot(colour, &direction))
                    .zip(self.masses.iter().copied())
                    .collect();
                sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
                let (values, masses): (Vec<f32>, Vec<f64>) = sorted.into_iter().unzip();
                systematic(&masses, LEVELS, Seed(0))
                    .into_iter()
                    .map(|pick| values[pick])
                    .collect::<Vec<f32>>()
            };
            squared_distance(&quantiles(reached), &quantiles(&self.to))
                / f64::from(dot(&direction, &direction))
        };
        (lattice(3)[..13]
            .iter()
            .map(|corner| along(corner.map(|c| c - 0.5)))
            .sum::<f64>()
            / (13 * LEVELS) as f64)
            .sqrt()
    }
}

/// Evens out neighbouring nodes along each direction in turn, moving the one with less `support` further.
fn blur(values: &mut [Colour], support: &[f32], directions: &[[usize; 3]]) {
    for &[red, green, blue] in directions {
        let old = values.to_vec();
        let stride = red * STRIDES[0] + green * STRIDES[1] + blue * STRIDES[2];
        let lines = (0..SIDE - blue)
            .flat_map(|b| (0..SIDE - green).map(move |g| b * STRIDES[2] + g * STRIDES[1]));
        for node in lines.flat_map(|start| start..start + SIDE - red) {
            let next = node + stride;
            let share = support[node + stride] / (support[node] + support[node + stride]);
            for c in 0..3 {
                let gap = 0.5 * (old[next][c] - old[node][c]);
                values[node][c] += share * gap;
                values[next][c] -= (1.0 - share) * gap;
            }
        }
    }
}

/// Pulls together neighbours that differ by more than `slope` allows, moving the one with less
/// `support` further. Only the surroundings of a moved node are looked at again.
fn bound_slope(mapped: &mut [Colour], support: &[f32], slope: f32) {
    let most = slope / (SIDE - 1) as f32;
    let mut pending: std::collections::VecDeque<usize> = (0..mapped.len()).collect();
    let mut waiting = vec![true; mapped.len()];
    while let Some(node) = pending.pop_front() {
        waiting[node] = false;
        for stride in STRIDES {
            let step = node / stride % SIDE;
            for other in [
                node - stride * usize::from(step > 0),
                node + stride * usize::from(step + 1 < SIDE),
            ] {
                let gap: Colour = std::array::from_fn(|c| mapped[other][c] - mapped[node][c]);
                if dot(&gap, &gap) <= (1.02 * most).powi(2) {
                    continue;
                }
                let excess = 1.0 - most / dot(&gap, &gap).sqrt();
                let share = support[other] / (support[node] + support[other]);
                for (moved, pull) in [(node, excess * share), (other, excess * (share - 1.0))] {
                    (0..3).for_each(|c| mapped[moved][c] += pull * gap[c]);
                    if !std::mem::replace(&mut waiting[moved], true) {
                        pending.push_back(moved);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(map: impl Fn(Colour) -> Colour) -> Pairs<'static> {
        Pairs {
            from: lattice(7),
            to: lattice(7).into_iter().map(map).collect(),
            masses: &[1.0 / 343.0; 343],
        }
    }

    fn steepest_in_red(mapped: &[Colour]) -> f32 {
        mapped
            .chunks(SIDE)
            .flat_map(|line| line.windows(2))
            .map(|pair| (pair[1][0] - pair[0][0]) * 32.0)
            .fold(0.0, f32::max)
    }

    #[test]
    fn an_affine_map_is_recovered() {
        let affine =
            |[r, g, b]: Colour| [0.1 + 0.7 * r + 0.1 * g, 0.9 * g, 0.3 + 0.5 * b + 0.1 * r];
        let mapped = pairs(affine).smooth_map(1.0, 0.005);
        for (node, mapped) in lattice(SIDE).into_iter().zip(&mapped) {
            assert!(
                affine(node)
                    .iter()
                    .zip(mapped)
                    .all(|(a, b)| (a - b).abs() < 1e-3),
                "{node:?}"
            );
        }
    }

    #[test]
    fn a_step_is_spread_to_the_slope_limit() {
        let mut mapped: Vec<Colour> = lattice(SIDE)
            .into_iter()
            .map(|[r, g, b]| [r.round(), g, b])
            .collect();
        bound_slope(&mut mapped, &vec![1.0; SIDE.pow(3)], 3.0);
        assert!((2.9..3.07).contains(&steepest_in_red(&mapped)));
        assert_eq!((mapped[0][0], mapped[SIDE - 1][0]), (0.0, 1.0));
    }

    #[test]
    fn slack_buys_a_gentler_map_and_is_not_overspent() {
        let bent = pairs(|[r, g, b]| [0.6 * r + if r > 0.55 { 0.4 } else { 0.0 }, g, b]);
        let exact = bent.smooth_map(1.0, 0.0);
        let gentle = bent.smooth_map(1.0, 0.03);
        assert!(steepest_in_red(&gentle) < 0.75 * steepest_in_red(&exact));
        assert!(bent.sliced_distance(&Table::new(SIDE, 1.0, &gentle).look_up(lattice(7))) <= 0.031);
        // A shift of s along one channel is s / sqrt(3) on average over directions.
        let shifted: Vec<Colour> = bent.to.iter().map(|&[r, g, b]| [r, g + 0.1, b]).collect();
        assert!((bent.sliced_distance(&shifted) - 0.1 / 3f64.sqrt()).abs() < 1e-4);
    }
}
