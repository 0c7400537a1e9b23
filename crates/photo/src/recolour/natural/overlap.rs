//! The colours that two photos give to the same things.
//!
//! No one transform relates real views, which have parallax and subjects that move. A match is
//! therefore trusted if its neighbours agree with it, and places between matches follow the nearest
//! ones. A place gives a pair of colours only if the two photos show the same pattern there or, if
//! it is smooth, around it, and if its tones keep their order among the others. A photo and its edit are simply laid over each other.

use super::features::Landmark;
use super::order::{CRUSHED, ToneOrder};
use super::pair::{Pair, Texture};
use super::survey::View;
use crate::recolour::highlights::CLIPPED;
use frbary_core::colour::{Colour, luma};
use frbary_core::numeric::points::dot;
use frbary_core::numeric::quantile::quantile;
use nalgebra::{Complex, Matrix3, Matrix3x2, Vector2, Vector3};
use rayon::prelude::*;

/// Neighbours that must agree with a match. By chance, even two hardly ever do.
const SUPPORT: usize = 3;
/// Trusted matches below which the photos count as unrelated.
const FEWEST: usize = 7;
/// Places at which two frames are tried one over the other, and the median correlation that it takes.
const TRIED: f32 = 300.0;
const SAME_FRAME: f32 = 0.95;
/// Passes that carry the verdicts on patterns into the smooth places between them.
const PASSES: usize = 40;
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
fn local_map<'a>(
    matches: impl IntoIterator<Item = &'a Match>,
    centre: Vector2<f32>,
    spacing: f32,
) -> Option<Matrix3x2<f32>> {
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

/// The spacing under which local maps best foretell each match from the others: wide for a flat
/// scene, whose matches are only noisy, and narrow for one with parallax.
fn best_spacing(matches: &[Match], side: f32) -> f32 {
    let miss = |spacing: f32| -> f32 {
        let one = |(index, [from, to]): (usize, &Match)| {
            let others = matches[..index].iter().chain(&matches[index + 1..]);
            local_map(others, from.place.into(), spacing).map_or(0.0, |map| {
                (map.row(2).transpose() - Vector2::from(to.place))
                    .norm_squared()
                    .ln_1p()
            })
        };
        matches.iter().enumerate().map(one).sum()
    };
    let tried = [0.025, 0.1, 0.4]
        .map(|share| (share * side).max(4.0))
        .map(|spacing| (miss(spacing), spacing));
    tried
        .into_iter()
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(side, |best| best.1)
}

const SAMPLES: usize = (2 * REACH as usize + 1).pow(2);

/// One photo around one place.
struct Patch {
    /// Not averaged.
    centre: Colour,
    mean: Colour,
    texture: Texture,
    is_backdrop: bool,
    /// The brightness about its mean. Its length is the patch's deviation over the photo's.
    pattern: [f32; SAMPLES],
}

fn mean_of(colours: &[Colour]) -> Colour {
    std::array::from_fn(|c| {
        colours.iter().map(|colour| colour[c]).sum::<f32>() / colours.len() as f32
    })
}

fn texture(mut samples: [Colour; SAMPLES]) -> Texture {
    /// Thirds this close in brightness are as good as their mean.
    const EVEN: f32 = 0.02;
    samples.sort_unstable_by(|&a, &b| luma(a).total_cmp(&luma(b)));
    let ends = [0, SAMPLES / 3, SAMPLES - SAMPLES / 3, SAMPLES];
    let thirds = [0, 1, 2].map(|third| mean_of(&samples[ends[third]..ends[third + 1]]));
    let mean = mean_of(&thirds);
    match luma(thirds[2]) - luma(thirds[0]) < EVEN {
        true => Texture::default(),
        false => Texture(thirds.map(|third| std::array::from_fn(|c| third[c] - mean[c]))),
    }
}

impl Patch {
    fn new(view: &View, place: impl Fn(f32, f32) -> Vector2<f32>) -> Option<Self> {
        let mut colours = [[0.0; 3]; SAMPLES];
        let mut samples = colours;
        let places = (-REACH..=REACH).flat_map(|y| (-REACH..=REACH).map(move |x| (x, y)));
        for (index, (x, y)) in places.enumerate() {
            let place = place(x as f32, y as f32).into();
            colours[index] = view.at(place)?;
            samples[index] = view.sample(view.nearest(place));
        }
        let mean = mean_of(&colours);
        let unit = (SAMPLES as f32).sqrt() * view.deviation;
        Some(Self {
            centre: samples[SAMPLES / 2],
            mean,
            texture: texture(samples),
            is_backdrop: view.is_backdrop(view.nearest(place(0.0, 0.0).into())),
            pattern: colours.map(|colour| (luma(colour) - luma(mean)) / unit),
        })
    }

    fn contrast(&self) -> f32 {
        dot(&self.pattern, &self.pattern).sqrt()
    }

    fn is_clipped(&self) -> bool {
        self.mean.iter().any(|&level| level > CLIPPED) || luma(self.mean) < CRUSHED
    }
}

/// Both photos around one place.
struct Place([Patch; 2]);

impl Place {
    fn means(&self) -> [Colour; 2] {
        [self.0[0].mean, self.0[1].mean]
    }

    fn contrast(&self) -> f32 {
        self.0[0].contrast().max(self.0[1].contrast())
    }

    fn correlation(&self) -> f32 {
        let [here, there] = &self.0;
        dot(&here.pattern, &there.pattern) / (here.contrast() * there.contrast()).max(1e-9)
    }

    /// Whether the two show the same, unless there is no pattern to tell by. Clipping erases one.
    fn verdict(&self) -> Option<bool> {
        let is_alike = self.correlation() > ALIKE;
        let is_mute = self.contrast() < SMOOTH || self.0.iter().any(Patch::is_clipped);
        (is_alike || !is_mute).then_some(is_alike)
    }
}

/// How places in one view lie in another.
enum Alignment {
    /// The frames are the same, but for this scaling.
    Frame(Vector2<f32>),
    /// By local maps through these matches, where the second view is `zoom` times as large.
    Landmarks {
        anchors: Vec<Match>,
        spacing: f32,
        zoom: f32,
    },
}

/// Places on a grid over the first of two views.
struct Grid {
    columns: usize,
    places: Vec<Option<Place>>,
    /// The share of the smaller view that each stands for.
    share: f32,
}

/// The most that two views can have in common, in the first one's terms.
fn common_area(source: &View, target: &View, zoom: f32) -> f32 {
    let [own, other] = [source, target].map(|view| view.size().iter().product::<f32>());
    own.min(other / (zoom * zoom))
}

impl Alignment {
    fn new(source: &View, target: &View) -> Option<Self> {
        let frame =
            Self::Frame(Vector2::from(target.size()).component_div(&Vector2::from(source.size())));
        let tried = frame
            .grid(source, target, TRIED)
            .places
            .into_iter()
            .flatten();
        let patterned =
            tried.filter(|place| place.verdict().is_some() && place.contrast() > SMOOTH);
        let correlations: Vec<(f32, f32)> =
            patterned.map(|place| (place.correlation(), 1.0)).collect();
        if correlations.len() >= FEWEST && quantile(correlations, 0.5) > SAME_FRAME {
            return Some(frame);
        }

        let [width, height] = source.size();
        let radius = 0.25 * width.hypot(height);
        let matches = agreeing(
            &agreeing(&source.features.matches(&target.features), radius),
            radius,
        );
        let zooms = matches.iter().map(|found| similarity(found).norm().ln());
        let zoom = (zooms.sum::<f32>() / matches.len() as f32).exp();
        (matches.len() >= FEWEST).then(|| {
            let anchors =
                Vec::from_iter(matches.iter().copied().step_by(matches.len().div_ceil(300)));
            Self::Landmarks {
                spacing: best_spacing(&anchors, common_area(source, target, zoom).sqrt()),
                anchors,
                zoom,
            }
        })
    }

    /// About `count` places in what the views could have in common.
    fn grid(&self, source: &View, target: &View, count: f32) -> Grid {
        let zoom = match self {
            Self::Frame(scales) => scales.x,
            Self::Landmarks { zoom, .. } => *zoom,
        };
        let [width, height] = source.size();
        let common_area = common_area(source, target, zoom);
        let spacing = (common_area / count).sqrt().max(2.0);
        let stride = 2.0 * zoom.recip().max(1.0);
        let columns = ((width / spacing) as usize).max(1);

        let place = |index: usize| {
            let centre = Vector2::new(index % columns, index / columns)
                .map(|step| (step as f32 + 0.5) * spacing);
            let here = Patch::new(source, |x, y| centre + Vector2::new(x, y) * stride)?;
            let map = match self {
                Self::Frame(scales) => {
                    let there = centre
                        .add_scalar(0.5)
                        .component_mul(scales)
                        .add_scalar(-0.5);
                    Matrix3x2::new(scales.x, 0.0, 0.0, scales.y, there.x, there.y)
                }
                Self::Landmarks {
                    anchors, spacing, ..
                } => local_map(anchors, centre, *spacing)?,
            };
            let there = Patch::new(target, |x, y| {
                map.tr_mul(&Vector3::new(x * stride, y * stride, 1.0))
            })?;
            Some(Place([here, there]))
        };
        let indices = (0..columns * (height / spacing) as usize).into_par_iter();
        Grid {
            columns,
            places: indices.map(place).collect(),
            share: spacing * spacing / common_area,
        }
    }
}

impl Grid {
    /// For each place, whether the photos show the same there, unless nothing there tells.
    fn verdicts(&self) -> Vec<Option<bool>> {
        let places = self.places.iter().flatten();
        let alike = places.filter(|place| place.verdict() == Some(true));
        let order = ToneOrder::new(alike.map(Place::means));
        let verdict = |place: &Option<Place>| {
            let place = place.as_ref()?;
            if order.admits(place.means()) {
                place.verdict()
            } else {
                Some(false)
            }
        };
        self.places.iter().map(verdict).collect()
    }

    /// The mean of `values` at the four places beside one.
    fn mean_around(&self, values: &[f32], index: usize) -> f32 {
        let around = [
            index.wrapping_sub(1),
            index + 1,
            index.wrapping_sub(self.columns),
            index + self.columns,
        ];
        0.25 * around
            .iter()
            .filter_map(|&other| values.get(other))
            .sum::<f32>()
    }

    /// For each place, from -1 to 1, how far the `verdicts` at it and around it say that the
    /// photos show the same.
    fn agreement(&self, verdicts: &[Option<bool>]) -> Vec<f32> {
        let signed = |verdict: &Option<bool>| {
            verdict.map_or(0.0, |is_alike| if is_alike { 1.0 } else { -1.0 })
        };
        let mut agreement: Vec<f32> = verdicts.iter().map(signed).collect();
        let mute = |&index: &usize| verdicts[index].is_none() && self.places[index].is_some();
        let mut mute: Vec<usize> = (0..verdicts.len()).filter(mute).collect();
        for _ in 0..PASSES {
            for &index in &mute {
                agreement[index] = self.mean_around(&agreement, index);
            }
            mute.reverse();
        }
        // Unrelated patterns are often alike by chance, but their neighbours then are not.
        (0..agreement.len())
            .map(|index| agreement[index].min(self.mean_around(&agreement, index)))
            .collect()
    }
}

impl Overlap {
    /// From about `count` places.
    pub fn new(source: &View, target: &View, count: f32) -> Self {
        let Some(alignment) = Alignment::new(source, target) else {
            return Self::default();
        };
        // Only pixels that lie exactly over each other can do without averaging.
        let is_exact =
            matches!(alignment, Alignment::Frame(scales) if scales == Vector2::repeat(1.0));
        let grid = alignment.grid(source, target, count);

        let mut pairs = Vec::new();
        let mut vouched = 0;
        for (place, agreement) in grid.places.iter().zip(grid.agreement(&grid.verdicts())) {
            let Some(place) = place.as_ref().filter(|_| agreement >= 0.0) else {
                continue;
            };
            let is_vouched = place.verdict().is_some();
            vouched += usize::from(is_vouched);
            let [here, there] = &place.0;
            // Two backdrops may differ in any way. One alone may be shadows that a look has crushed.
            if here.is_backdrop && there.is_backdrop {
                continue;
            }
            // A slip of a pixel changes a busy patch's colour.
            let steadiness = 1.0 / (1.0 + (place.contrast() / 0.25).powi(2));
            let weight = steadiness * if is_vouched { 1.0 } else { 0.5 };
            pairs.push(match is_exact {
                true => Pair::new(here.centre, there.centre, weight),
                false => Pair {
                    from: here.mean,
                    to: there.mean,
                    weight,
                    textures: [here.texture, there.texture],
                },
            });
        }
        Self {
            pairs: balanced(pairs),
            share: vouched as f32 * grid.share,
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

    let total = pairs.len() as f32;
    let mut counts = [0.0f32; 512];
    pairs.iter().for_each(|pair| counts[bin(pair)] += 1.0);
    pairs
        .iter_mut()
        .for_each(|pair| pair.weight /= (counts[bin(pair)] / total + 0.003).sqrt());
    pairs
}
