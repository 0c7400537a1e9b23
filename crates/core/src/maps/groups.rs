//! The inputs as the kinds of map see them.

use super::map::{Joint, Shape, TransportMap};
use crate::maps::stages::range::Range;
use crate::measure::{Cloud, Gaussian};
use crate::numeric::points::{Bounds, Frame};
use crate::numeric::seed::Seed;
use nalgebra::DVector;
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use std::borrow::Cow;

/// The share of each input's rows that is held out, the most of one input, and of all.
const HELD_OUT: f64 = 0.3;
const MOST_HELD_OUT: [usize; 2] = [8192, 1 << 17];
/// Fewer held-out rows than this show nothing.
const FEWEST_HELD_OUT: usize = 8;
/// Weighted points that count for fewer rows than this are a distribution, and no sample of one.
const FEW_ATOMS: f64 = 100.0;

pub(crate) struct Group<'a> {
    pub rows: Cow<'a, Cloud>,
    pub weight: f64,
    /// Its own mean and spread. Optimal maps do not depend on either.
    pub(super) frame: Frame,
    /// In that frame.
    pub(super) moments: Gaussian,
    /// Its weight in the barycenter of the framed groups.
    pub(super) pull: f64,
}

pub(crate) struct Groups<'a> {
    pub each: Vec<Group<'a>>,
    /// The barycenter's.
    pub(super) frame: Frame,
    /// The most rows of a group that a map of all columns at once is fitted to.
    pool: usize,
}

impl<'a> Groups<'a> {
    /// From each group's rows and weight. The weights sum to 1.
    pub fn new(groups: Vec<(Cow<'a, Cloud>, f64)>, pool: usize) -> Self {
        let moments: Vec<Gaussian> = groups.par_iter().map(|group| group.0.moments()).collect();
        let weighted = || groups.iter().map(|group| group.1).zip(&moments);
        let anchor = &moments[0].mean;
        let shifts = weighted().map(|(weight, own)| (&own.mean - anchor) * weight);
        let spread: f64 = weighted()
            .map(|(weight, own)| weight * own.variance().sqrt())
            .sum();
        let frame = Frame {
            origin: (anchor + shifts.sum::<DVector<f64>>()).data.into(),
            scale: if spread > 0.0 { spread } else { 1.0 },
        };

        let group = |((rows, weight), own): ((Cow<'a, Cloud>, f64), Gaussian)| {
            let own_spread = own.variance().sqrt();
            let scale = if own_spread > 0.0 {
                own_spread
            } else {
                frame.scale
            };
            Group {
                rows,
                weight,
                frame: Frame {
                    origin: own.mean().to_vec(),
                    scale,
                },
                pull: if spread > 0.0 {
                    weight * own_spread / spread
                } else {
                    weight
                },
                moments: Gaussian {
                    mean: &own.mean * 0.0,
                    covariance: own.covariance / scale / scale,
                },
            }
        };
        let each = groups.into_iter().zip(moments).map(group).collect();
        Self { each, frame, pool }
    }

    pub fn dim(&self) -> usize {
        self.frame.origin.len()
    }

    pub(super) fn pulls(&self) -> Vec<f64> {
        self.each.iter().map(|group| group.pull).collect()
    }

    /// Each group's range, with the barycenter's.
    pub(super) fn ranges(&self) -> Vec<Range> {
        let ranges = self.each.par_iter().map(|group| group.rows.points.bounds());
        let weights = Vec::from_iter(self.each.iter().map(|group| group.weight));
        Range::of_each(ranges.collect(), &weights)
    }

    /// Holds `maps` that keep each group's own shares to the range of all their images.
    pub fn keep_signs(&self, maps: &mut [TransportMap]) {
        let pairs = self.each.par_iter().zip(&*maps);
        let (ranges, images): (Vec<Bounds>, Vec<Bounds>) = pairs
            .map(|(group, map)| {
                (
                    group.rows.points.bounds(),
                    map.images(&group.rows.points, None).bounds(),
                )
            })
            .unzip();
        let all = images
            .iter()
            .fold(images[0].clone(), |all, own| all.union(own));
        for (map, range) in maps.iter_mut().zip(Range::keeping_signs(ranges, all)) {
            map.range = Some(range);
        }
    }

    /// Each group's rows in its frame.
    pub(super) fn framed(&self) -> Vec<Cloud<f32>> {
        let framed = |group: &Group| group.rows.thin(self.pool, Seed(0)).enter(&group.frame);
        self.each.par_iter().map(framed).collect()
    }

    /// The maps that have these shapes between each group's frame and the barycenter's.
    pub(super) fn maps(&self, shapes: Vec<Shape>) -> Vec<TransportMap> {
        let map = |(group, shape): (&Group, Shape)| {
            TransportMap::joint(Joint {
                from: group.frame.clone(),
                to: self.frame.clone(),
                shape,
            })
        };
        self.each.iter().zip(shapes).map(map).collect()
    }

    /// Maps that were fitted to some of these groups' rows, between the frames of all of them.
    pub(super) fn reframed(&self, maps: &[TransportMap]) -> Vec<TransportMap> {
        let joints = maps.iter().filter_map(|map| map.joint.as_ref());
        self.maps(joints.map(|joint| joint.shape.clone()).collect())
    }

    /// Parts each group into rows to train on and rows to judge by.
    pub(super) fn split(&self, seed: Seed) -> Split<'_> {
        let most = MOST_HELD_OUT[0].min(MOST_HELD_OUT[1] / self.each.len());
        let one = |index: usize| split(&self.each[index].rows, most, self.pool, seed.at(index));
        let (training, held_out): (Vec<Cow<Cloud>>, Vec<HeldOut>) =
            (0..self.each.len()).into_par_iter().map(one).unzip();
        let weights = self.each.iter().map(|group| group.weight);
        Split {
            training: Groups::new(training.into_iter().zip(weights).collect(), self.pool),
            inflations: held_out.iter().map(|own| own.inflation).collect(),
            held_out: held_out.into_iter().map(|own| own.rows).collect(),
        }
    }
}

pub(crate) struct Split<'a> {
    pub training: Groups<'a>,
    /// Rows of equal mass. A group that is too small has none.
    pub held_out: Vec<Cloud>,
    /// For each group, how much the chance in its training rows adds to the variance that its
    /// held-out rows have anyway, as a factor.
    pub inflations: Vec<f64>,
}

impl Split<'_> {
    /// The same held-out rows, but with `all` rows to train on.
    pub(super) fn rejoined<'a>(&self, all: &'a Groups) -> Split<'a> {
        let borrowed = all
            .each
            .iter()
            .map(|group| (Cow::Borrowed(&*group.rows), group.weight));
        Split {
            training: Groups::new(borrowed.collect(), all.pool),
            held_out: self.held_out.clone(),
            inflations: self.inflations.clone(),
        }
    }

    /// The rows of one cluster, in the groups that have enough, and those groups' numbers. For each
    /// group, `clusters` gives those of its training rows and of its held-out ones.
    pub(super) fn within(
        &self,
        cluster: usize,
        clusters: &[[Vec<usize>; 2]],
    ) -> Option<(Vec<usize>, Self)> {
        let (mut members, mut training, mut held_out, mut inflations) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (group, own) in clusters.iter().enumerate() {
            let [kept, aside] = own
                .each_ref()
                .map(|rows| Vec::from_iter((0..rows.len()).filter(|&row| rows[row] == cluster)));
            if kept.len().min(aside.len()) >= FEWEST_HELD_OUT {
                let rows = self.training.each[group].rows.part(kept.into_iter());
                members.push(group);
                inflations.push(1.0 + aside.len() as f64 / rows.effective_rows());
                held_out.push(self.held_out[group].part(aside.into_iter()));
                training.push(rows);
            }
        }
        if members.len() < 2 {
            return None;
        }
        let weight = 1.0 / members.len() as f64;
        let training = training.into_iter().map(|rows| (Cow::Owned(rows), weight));
        Some((
            members,
            Self {
                training: Groups::new(training.collect(), self.training.pool),
                held_out,
                inflations,
            },
        ))
    }
}

struct HeldOut {
    rows: Cloud,
    inflation: f64,
}

fn split(rows: &Cloud, most: usize, pool: usize, seed: Seed) -> (Cow<'_, Cloud>, HeldOut) {
    let mut rng = seed.rng();
    if !rows.is_even() && rows.effective_rows() < FEW_ATOMS {
        let many = rows.draw(8 * most, seed);
        let picks = (0..most).map(|_| rng.random_range(0..many.len()));
        let held_out = HeldOut {
            rows: Cloud::even(many.select(picks)),
            inflation: 1.0,
        };
        return (Cow::Borrowed(rows), held_out);
    }

    let mut count = ((HELD_OUT * rows.points.len() as f64) as usize).min(most);
    if count < FEWEST_HELD_OUT {
        count = 0;
    }
    let mut order: Vec<usize> = (0..rows.points.len()).collect();
    order.shuffle(&mut rng);
    let (aside, kept) = order.split_at(count);
    let training = rows.part(kept.iter().copied().take(pool));
    let mut aside = rows.part(aside.iter().copied());
    let known = aside.effective_rows().min(count as f64);
    if !aside.is_even() {
        // Drawing repeats heavy rows, which adds as much variance again at most.
        aside = Cloud::even(aside.draw((0.5 * known).ceil() as usize, seed));
    }
    let held_out = HeldOut {
        inflation: 1.0 + aside.points.len() as f64 / training.effective_rows(),
        rows: aside,
    };
    (Cow::Owned(training), held_out)
}
