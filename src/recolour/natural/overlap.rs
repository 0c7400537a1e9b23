//! The colours that two photos give to the same things.
//!
//! No one transform relates real views, which have parallax and subjects that move. A match is
//! therefore trusted if its neighbours agree with it, and places between matches follow the nearest
//! ones. A place gives a pair of colours only if the two photos show the same pattern there.

use super::features::Landmark;
use super::grade::Pair;
use super::survey::View;
use crate::photo::{Colour, luma};
use nalgebra::{Complex, Matrix3, Matrix3x2, Vector2, Vector3};

/// Neighbours that must agree with a match. By chance, even two hardly ever do.
const SUPPORT: usize = 3;
/// Trusted matches below which the photos count as unrelated.
const FEWEST: usize = 7;
/// Places that are compared: plenty for a grade's few dozen controls.
const PLACES: f32 = 1500.0;
/// Samples on each side of a place.
const REACH: i32 = 2;
/// The correlation at which two patches show the same pattern.
const ALIKE: f32 = 0.7;
/// The deviation, as a share of the photo's, below which a patch is smooth and shows no pattern.
const SMOOTH: f32 = 0.06;

type Match = [Landmark; 2];

/// What two photos have in common.
#[derive(Clone, Debug, Default)]
pub struct Overlap {
    pub pairs: Vec<Pair>,
    /// The share of the smaller view that was seen to match.
    pub share: f32,
}

fn place(landmark: &Landmark) -> Complex<f32> {
    Complex::new(landmark.place[0], landmark.place[1])
}

/// The scaling and turn from one side of a match to the other.
fn similarity([from, to]: &Match) -> Complex<f32> {
    Complex::from_polar(to.size / from.size, to.angle - from.angle)
}

/// The matches whose own turn and scaling also take enough of their neighbours to the right place.
fn agreeing(matches: &[Match], radius: f32) -> Vec<Match> {
    let turns: Vec<Complex<f32>> = matches.iter().map(similarity).collect();
    let is_supported = |&(own, &turn): &(&Match, &Complex<f32>)| {
        let agrees = |&(other, &its_turn): &(&Match, &Complex<f32>)| {
            let here = place(&other[0]) - place(&own[0]);
            let there = place(&other[1]) - place(&own[1]);
            (9.0..radius * radius).contains(&here.norm_sqr())
                && (its_turn - turn).norm_sqr() < 0.15 * turn.norm_sqr()
                && (there - here * (turn + its_turn) * 0.5).norm_sqr()
                    < 0.03 * there.norm_sqr() + 2.0
        };
        matches
            .iter()
            .zip(&turns)
            .filter(agrees)
            .nth(SUPPORT - 1)
            .is_some()
    };
    matches
        .iter()
        .zip(&turns)
        .filter(is_supported)
        .map(|(own, _)| *own)
        .collect()
}

/// Moving least squares: the affine map around `centre`, as its two slopes and its value there.
fn local_map(matches: &[Match], centre: Vector2<f32>, spacing: f32) -> Option<Matrix3x2<f32>> {
    let mut gram = Matrix3::<f64>::zeros();
    let mut right = Matrix3x2::<f64>::zeros();
    for [from, to] in matches {
        let offset = Vector2::from(from.place) - centre;
        let row = Vector3::new(offset.x, offset.y, 1.0).cast::<f64>();
        let weighted = row / f64::from(offset.norm_squared() + spacing * spacing).powi(2);
        gram += weighted * row.transpose();
        right += weighted * Vector2::from(to.place).cast::<f64>().transpose();
    }
    Some((gram.try_inverse()? * right).cast())
}

/// A patch's mean colour, and its brightness about the mean.
fn patch(view: &View, place: impl Fn(f32, f32) -> Vector2<f32>) -> Option<(Colour, Vec<f32>)> {
    let steps = || (-REACH..=REACH).map(|step| step as f32);
    let places = steps().flat_map(|y| steps().map(move |x| (x, y)));
    let colours = places
        .map(|(x, y)| view.at(place(x, y).into()))
        .collect::<Option<Vec<Colour>>>()?;
    let mean: Colour = std::array::from_fn(|c| {
        colours.iter().map(|colour| colour[c]).sum::<f32>() / colours.len() as f32
    });

    let unit = (colours.len() as f32).sqrt() * view.deviation;
    Some((
        mean,
        colours
            .into_iter()
            .map(|colour| (luma(colour) - luma(mean)) / unit)
            .collect(),
    ))
}

impl Overlap {
    pub fn new(source: &View, target: &View) -> Self {
        let [width, height] = source.size();
        let radius = 0.25 * width.hypot(height);
        let matches = agreeing(
            &agreeing(&source.features.matches(&target.features), radius),
            radius,
        );

        if matches.len() < FEWEST {
            return Self::default();
        }
        let zoom = (matches
            .iter()
            .map(|found| similarity(found).norm().ln())
            .sum::<f32>()
            / matches.len() as f32)
            .exp();
        let common_area =
            (width * height).min(target.size().iter().product::<f32>() / (zoom * zoom));
        let spacing = (common_area / PLACES).sqrt().max(4.0);
        let stride = 2.0 * zoom.recip().max(1.0);
        let anchors: Vec<Match> = matches
            .iter()
            .copied()
            .step_by(matches.len().div_ceil(300))
            .collect();

        // A pair, and whether a pattern vouches for it.
        let compare = |centre: Vector2<f32>| {
            let (from, here) = patch(source, |x, y| centre + Vector2::new(x, y) * stride)?;
            let map = local_map(&anchors, centre, spacing)?;
            let (to, there) = patch(target, |x, y| {
                map.tr_mul(&Vector3::new(x * stride, y * stride, 1.0))
            })?;

            let dot = crate::numeric::points::dot;
            let contrasts = [dot(&here, &here).sqrt(), dot(&there, &there).sqrt()];
            let contrast = contrasts[0].max(contrasts[1]);
            let is_alike = dot(&here, &there) > ALIKE * contrasts[0] * contrasts[1];
            // A slip of a pixel changes a busy patch's mean, and a clipped colour has lost its value.
            let steadiness = 1.0 / (1.0 + (contrast / 0.25).powi(2));
            let clipping = if from.iter().any(|&level| level > 0.985) {
                0.2
            } else {
                1.0
            };

            let weight = steadiness * clipping * if is_alike { 1.0 } else { 0.5 };
            (is_alike || contrast < SMOOTH).then_some((Pair { from, to, weight }, is_alike))
        };
        let along = |length: f32| {
            (0..(length / spacing) as usize).map(|step| (step as f32 + 0.5) * spacing)
        };
        let found: Vec<(Pair, bool)> = along(height)
            .flat_map(|y| along(width).map(move |x| Vector2::new(x, y)))
            .filter_map(compare)
            .collect();
        let vouched = found.iter().filter(|entry| entry.1).count();
        Self {
            pairs: balanced(found.into_iter().map(|entry| entry.0).collect()),
            share: vouched as f32 * spacing * spacing / common_area,
        }
    }

    /// From 0 to 1. A logo or a date that two photos share covers too little to count.
    pub fn confidence(&self) -> f32 {
        ((self.share - 0.015) / 0.025).clamp(0.0, 1.0)
    }
}

/// Weighs common colours down, so that a wide sky does not outvote everything else.
fn balanced(mut pairs: Vec<Pair>) -> Vec<Pair> {
    let bin = |pair: &Pair| {
        pair.from
            .iter()
            .fold(0, |bin, level| 8 * bin + ((level * 8.0) as usize).min(7))
    };

    let mut counts = [0.0f32; 512];
    pairs.iter().for_each(|pair| counts[bin(pair)] += 1.0);
    pairs
        .iter_mut()
        .for_each(|pair| pair.weight /= (counts[bin(pair)] + 4.0).sqrt());
    pairs
}
