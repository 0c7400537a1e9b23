//! A table of colours with tetrahedral interpolation.

use super::shaper::Shaper;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x4, f32x16, i32x16};
use frbary_core::colour::{Colour, luma};
use frbary_core::numeric::lanes::{LANES, gather, load};
use rayon::prelude::*;

/// The size that editors and cameras expect of a `.cube` file.
pub(crate) const SIDE: usize = 33;
/// How far apart neighbours along red, green and blue are numbered.
pub(super) const STRIDES: [usize; 3] = [1, SIDE, SIDE * SIDE];

/// A row of reds, of greens and of blues, each a whole number of [`LANES`] long.
pub(super) type Planes = [Vec<f32>; 3];

/// Zeros for at least `width` colours.
pub(super) fn planes(width: usize) -> Planes {
    [0; 3].map(|_| vec![0.0; width.next_multiple_of(LANES)])
}

/// Evenly spaced colours, `side` along each channel, red fastest.
pub(crate) fn lattice(side: usize) -> Vec<[f32; 3]> {
    let steps = || (0..side).map(|step| step as f32 / (side - 1) as f32);
    steps()
        .flat_map(|blue| steps().flat_map(move |green| steps().map(move |red| [red, green, blue])))
        .collect()
}

/// The nodes of such a lattice around a colour, and their trilinear weights.
pub(super) fn corners(colour: Colour, side: usize) -> [(usize, f32); 8] {
    let places = colour.map(|level| level.clamp(0.0, 1.0) * (side - 1) as f32);
    let cells = places.map(|place| (place as usize).min(side - 2));
    std::array::from_fn(|corner| {
        let mut node = 0;
        let mut weight = 1.0;
        for c in (0..3).rev() {
            let step = cells[c] + (corner >> c & 1);
            node = node * side + step;
            weight *= 1.0 - (places[c] - step as f32).abs();
        }
        (node, weight)
    })
}

/// The factor that spreads dark colours over the cube, with room above them. Maps are fitted at
/// that scale, so a dark photo, or 12 bits in a 16-bit file, is resolved as finely as any other.
pub(super) fn zoom(colours: &[Colour]) -> f32 {
    let brightest = colours.as_flattened().iter().copied().fold(0.003, f32::max);
    (0.7 / brightest).max(1.0)
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    /// Nodes along each channel. They span the levels up to `1 / zoom`.
    pub side: usize,
    pub zoom: f32,
    /// The change at each node, red fastest, padded to a SIMD word.
    pub entries: Vec<[f32; 4]>,
    /// What colours go through first, and the share that counts of the change it makes.
    pub shaper: Option<(Shaper, f32)>,
}

impl Table {
    /// From the mapped colour at each node.
    pub fn new(side: usize, zoom: f32, mapped: &[Colour]) -> Self {
        let change = |(node, mapped): (Colour, &Colour)| {
            let [red, green, blue] = [0, 1, 2].map(|c| mapped[c] - node[c] / zoom);
            [red, green, blue, 0.0]
        };
        Self {
            side,
            zoom,
            entries: lattice(side).into_iter().zip(mapped).map(change).collect(),
            shaper: None,
        }
    }

    /// The same table, looked up at what `shaper` gives.
    pub fn behind(self, shaper: Shaper) -> Self {
        Self {
            shaper: Some((shaper, 1.0)),
            ..self
        }
    }

    /// Of the usual size.
    pub(super) fn of(map: impl Fn(Colour) -> Colour + Sync + Send) -> Self {
        Self::new(
            SIDE,
            1.0,
            &lattice(SIDE).into_par_iter().map(map).collect::<Vec<_>>(),
        )
    }

    /// Adds the greys that make brightness rise along every line from dark to light. Each line is
    /// mended outwards from its middle, where a grade is best known.
    pub(super) fn order_tones(&mut self) {
        let side = self.side;
        let stride = 1 + side + side * side;
        let rise = self.spacing();
        for first in 0..self.entries.len() {
            let steps = [first % side, first / side % side, first / side / side];
            if !steps.contains(&0) {
                continue;
            }
            let length = side - steps.into_iter().fold(0, usize::max);
            let line = Vec::from_iter((0..length).map(|step| first + step * stride));
            let (darker, lighter) = (&line[..=length / 2], &line[length / 2..]);
            for pair in lighter.windows(2) {
                let fall = self.fall(pair[0], pair[1], rise);
                self.add_grey(pair[1], fall);
            }
            for pair in darker.windows(2).rev() {
                let fall = self.fall(pair[0], pair[1], rise);
                self.add_grey(pair[0], -fall);
            }
        }
    }

    /// How far the result's brightness falls from one node to another that is `rise` lighter.
    fn fall(&self, dark: usize, light: usize, rise: f32) -> f32 {
        let [dark, light] = [dark, light].map(|node| {
            let [red, green, blue, _] = self.entries[node];
            luma([red, green, blue])
        });
        (dark - light - rise).max(0.0)
    }

    fn add_grey(&mut self, node: usize, amount: f32) {
        for change in &mut self.entries[node][..3] {
            *change += amount;
        }
    }

    /// Between neighbouring nodes.
    pub(super) fn spacing(&self) -> f32 {
        1.0 / (self.side - 1) as f32 / self.zoom
    }

    /// Whether every colour becomes a grey.
    pub(super) fn is_grey(&self) -> bool {
        let primaries =
            [[0.9, 0.1, 0.1], [0.1, 0.1, 0.9]].map(|colour| colour.map(|c| c / self.zoom));
        let are_grey = |colours: Vec<Colour>| {
            let mapped = self.look_up(colours);
            mapped
                .iter()
                .all(|[red, green, blue]| (red - green).abs().max((blue - green).abs()) < 1e-5)
        };
        let nodes = || {
            Vec::from_iter(
                lattice(self.side)
                    .iter()
                    .map(|node| node.map(|c| c / self.zoom)),
            )
        };
        are_grey(primaries.into()) && are_grey(nodes())
    }

    pub(super) fn weaken(&mut self, strength: f32) {
        for change in self.entries.as_flattened_mut() {
            *change *= strength;
        }
        if let Some((_, share)) = &mut self.shaper {
            *share *= strength;
        }
    }

    /// Replaces each node's result by `change(node, result)`. A shaper is folded into finer nodes first.
    pub(super) fn amend(&mut self, change: impl Fn(Colour, Colour) -> Colour + Sync) {
        if self.shaper.is_some() {
            let side = 2 * SIDE - 1;
            *self = Self::new(side, 1.0, &self.look_up(lattice(side)));
        }

        self.entries
            .par_iter_mut()
            .zip(lattice(self.side))
            .for_each(|(entry, node)| {
                let node = node.map(|c| c / self.zoom);
                let mapped = change(node, std::array::from_fn(|c| node[c] + entry[c]));
                (0..3).for_each(|c| entry[c] = mapped[c] - node[c]);
            });
    }

    /// What the map adds to each of 16 colours.
    #[inline(always)]
    pub(super) fn changes<S: Simd>(&self, simd: S, colours: [f32x16<S>; 3]) -> [[f32; 4]; LANES] {
        let Some((shaper, share)) = &self.shaper else {
            return self.interpolate(simd, colours);
        };
        let before = colours.map(|levels| levels.max(0.0).min(1.0).to_array());
        let shaped: [[f32; LANES]; 3] =
            std::array::from_fn(|c| before[c].map(|level| shaper.apply(level, c)));
        let mut changes = self.interpolate(simd, shaped.map(|plane| load(simd, &plane)));
        for (lane, change) in changes.iter_mut().enumerate() {
            for c in 0..3 {
                change[c] += share * (shaped[c][lane] - before[c][lane]);
            }
        }
        changes
    }

    #[inline(always)]
    fn interpolate<S: Simd>(&self, simd: S, colours: [f32x16<S>; 3]) -> [[f32; 4]; LANES] {
        let strides = [1, self.side, self.side * self.side].map(|stride| stride as f32);
        let mut first = f32x16::splat(simd, 0.0);
        let mut inside = colours;
        for c in 0..3 {
            let place = (colours[c] * self.zoom).max(0.0).min(1.0) * (self.side - 1) as f32;
            let cell = place.floor().min((self.side - 2) as f32);
            (first, inside[c]) = (cell.mul_add(strides[c], first), place - cell);
        }

        let [r, g, b] = inside;
        let high = r.max(g).max(b);
        let low = r.min(g).min(b);
        let middle = r + g + b - high - low;
        let last = first + strides.iter().sum::<f32>();
        let second = r.simd_eq(high).select(
            first + strides[0],
            g.simd_eq(high)
                .select(first + strides[1], first + strides[2]),
        );

        let third = r.simd_eq(low).select(
            last - strides[0],
            g.simd_eq(low).select(last - strides[1], last - strides[2]),
        );
        let corners: [i32x16<S>; 4] = [
            first.to_int(),
            second.to_int(),
            third.to_int(),
            last.to_int(),
        ];

        let shares = [-high + 1.0, high - middle, middle - low, low];
        let mut changes = [[0.0; 4]; LANES];
        for (lane, change) in changes.iter_mut().enumerate() {
            let mut sum = f32x4::splat(simd, 0.0);
            for (corner, share) in corners.iter().zip(&shares) {
                sum = f32x4::load_array_ref(simd, &self.entries[corner[lane] as usize])
                    .mul_add(share[lane], sum);
            }
            *change = sum.to_array();
        }
        changes
    }

    /// What the map adds to each of a row of colours.
    pub(super) fn changes_of(&self, colours: &Planes) -> Planes {
        let mut changes = planes(colours[0].len());
        dispatch!(Level::new(), simd => self.write_changes(simd, colours, &mut changes));
        changes
    }

    #[inline(always)]
    fn write_changes<S: Simd>(&self, simd: S, colours: &Planes, changes: &mut Planes) {
        let [reds, greens, blues] = colours.each_ref().map(|plane| plane.as_chunks().0);
        for (index, ((red, green), blue)) in reds.iter().zip(greens).zip(blues).enumerate() {
            let found = self.changes(simd, [load(simd, red), load(simd, green), load(simd, blue)]);
            for (c, plane) in changes.iter_mut().enumerate() {
                for (out, change) in plane[index * LANES..][..LANES].iter_mut().zip(&found) {
                    *out = change[c];
                }
            }
        }
    }

    /// The same as [`Self::look_up`], for a row of reds, of greens and of blues of any length.
    pub(super) fn look_up_planes(&self, colours: &mut [Vec<f32>; 3]) {
        let length = colours[0].len();
        for plane in colours.iter_mut() {
            plane.resize(length.next_multiple_of(LANES), 0.0);
        }
        let changes = self.changes_of(colours);
        for (plane, changes) in colours.iter_mut().zip(changes) {
            plane.truncate(length);
            for (level, change) in plane.iter_mut().zip(changes) {
                *level = (*level + change).clamp(0.0, 1.0);
            }
        }
    }

    pub fn look_up(&self, mut colours: Vec<Colour>) -> Vec<Colour> {
        let mut planes = [[0.0; LANES]; 3];
        for colours in colours.chunks_mut(LANES) {
            gather(colours.as_flattened(), &mut planes);
            let changes = dispatch!(Level::new(), simd => self.changes(simd, planes.map(|plane| load(simd, &plane))));
            for (colour, change) in colours.iter_mut().zip(changes) {
                *colour = std::array::from_fn(|c| (colour[c] + change[c]).clamp(0.0, 1.0));
            }
        }
        colours
    }
}
