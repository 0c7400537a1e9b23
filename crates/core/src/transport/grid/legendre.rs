//! The Legendre transform `f*(y) = max_x (x . y - f(x))` between two lattices, and the transport
//! along its gradient.
//!
//! The maximum is taken along one axis at a time. On each line, the slopes of the convex hull of
//! `f` say which stretch of `y` goes to each cell of `x`. Mass is moved back through the same
//! passes by the overlap of those stretches, so it leaves no moire and never smears across a gap.

use crate::measure::Lattice;
use rayon::prelude::*;

/// The fewest values that are worth a task.
const TASK: usize = 1 << 14;

/// The cells of a lattice along one axis.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Axis {
    lower: f64,
    spacing: f64,
    cells: usize,
}

impl Axis {
    fn of(lattice: &Lattice, axis: usize) -> Self {
        Self {
            lower: lattice.bounds.lower[axis],
            spacing: lattice.spacing(axis),
            cells: lattice.shape[axis],
        }
    }

    /// The place that lies so many `cells` from the lower end.
    fn at(self, cells: f64) -> f64 {
        self.lower + cells * self.spacing
    }
}

/// The maximum along one axis.
#[derive(Clone, Debug, PartialEq)]
struct Pass {
    x: Axis,
    y: Axis,
    /// For each line, the hull's slope at each edge of the cells of `x`, counted in cells of `y`.
    slopes: Vec<f32>,
}

/// `values` in rows of this `width`, by columns.
fn transposed<T: Copy + Default + Send + Sync>(values: &[T], width: usize) -> Vec<T> {
    const BAND: usize = 16;
    let height = values.len() / width;
    let mut columns = vec![T::default(); values.len()];
    let bands = columns.par_chunks_mut(BAND * height).enumerate();
    bands
        .with_min_len(TASK.div_ceil(BAND * height))
        .for_each(|(band, columns)| {
            for (block, rows) in values.chunks(4 * BAND * width).enumerate() {
                for (column, out) in (band * BAND..).zip(columns.chunks_mut(height)) {
                    for (out, row) in out[4 * BAND * block..]
                        .iter_mut()
                        .zip(rows.chunks_exact(width))
                    {
                        *out = row[column];
                    }
                }
            }
        });
    columns
}

/// The lesser of two differences, or zero if they disagree in sign. It ignores a jump on one side.
fn minmod(a: f64, b: f64) -> f64 {
    a.min(b).max(0.0) + a.max(b).min(0.0)
}

impl Pass {
    fn new(x: Axis, y: Axis, lines: &[f64]) -> Self {
        let mut pass = Self {
            x,
            y,
            slopes: Vec::new(),
        };
        let mut slopes = vec![0.0; lines.len() / x.cells * (x.cells + 1)];
        (slopes
            .par_chunks_mut(x.cells + 1)
            .zip(lines.par_chunks(x.cells)))
        .with_min_len(TASK.div_ceil(x.cells))
        .for_each_init(Vec::new, |corners, (slopes, line)| {
            pass.hull(line, corners, slopes)
        });
        pass.slopes = slopes;
        pass
    }

    /// Writes the `slopes` of one `line`. Those at its two ends keep the curvature next to them.
    fn hull(&self, line: &[f64], corners: &mut Vec<(f64, f64)>, slopes: &mut [f32]) {
        corners.clear();
        for (cell, &height) in line.iter().enumerate() {
            let x = f64::from(cell as u32);
            while let [.., a, b] = corners[..]
                && (b.1 - a.1) * (x - b.0) > (height - b.1) * (b.0 - a.0)
            {
                corners.pop();
            }
            corners.push((x, height));
        }

        let gain = (self.x.spacing * self.y.spacing).recip();
        let offset = self.y.lower / self.y.spacing;
        for pair in corners.windows(2) {
            let (a, b) = (pair[0], pair[1]);
            let slope = (gain * (b.1 - a.1) / (b.0 - a.0) - offset) as f32;
            slopes[a.0 as u32 as usize + 1..=b.0 as u32 as usize].fill(slope);
        }

        let last = line.len();
        [slopes[0], slopes[last]] = if last > 2 {
            [
                2.0 * slopes[1] - slopes[2],
                2.0 * slopes[last - 1] - slopes[last - 2],
            ]
        } else {
            [0.0, self.y.cells as f32]
        };
    }

    /// Minus the transform of one `line`, at the centres of `y`. It is that of the quadratic spline
    /// on the hull, so that the next pass meets no kink between cells.
    fn negated_transform(&self, line: &[f64], slopes: &[f32], out: &mut [f64]) {
        let area = self.x.spacing * self.y.spacing;
        let mut cell = 0;
        for (index, out) in out.iter_mut().enumerate() {
            let y = index as u32 as f32 + 0.5;
            while cell + 1 < line.len() && slopes[cell + 1] <= y {
                cell += 1;
            }
            let (below, above) = (y - slopes[cell], slopes[cell + 1] - y);
            let bow = 0.5 * below * above / (below.max(0.0) + above.max(0.0)).max(1e-20);
            let x = self.x.at(f64::from(cell as u32) + 0.5);
            *out = line[cell] - x * self.y.at(y.into()) + area * f64::from(bow);
        }
    }

    fn negated_transforms(&self, lines: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; lines.len() / self.x.cells * self.y.cells];
        let lines = lines.par_chunks(self.x.cells);
        (out.par_chunks_mut(self.y.cells).zip(lines))
            .zip(self.slopes.par_chunks(self.x.cells + 1))
            .with_min_len(TASK.div_ceil(self.y.cells))
            .for_each(|((out, line), slopes)| self.negated_transform(line, slopes, out));
        transposed(&out, self.y.cells)
    }

    /// Gives each cell of `x` the `masses` between its two `slopes`. The end cells take all beyond.
    fn push_line(masses: &[f32], slopes: &[f32], below: &mut Vec<f64>, out: &mut [f32]) {
        below.clear();
        let mut total = 0.0;
        below.extend(masses.iter().map(|&mass| {
            let before = total;
            total += f64::from(mass);
            before
        }));
        if total == 0.0 {
            return;
        }

        let (last, inner) = out.split_last_mut().expect("an axis has a cell");
        let mut reached = 0.0;
        for (out, slope) in inner.iter_mut().zip(&slopes[1..]) {
            let y = slope.max(0.0).min(masses.len() as f32);
            let cell = (y as u32 as usize).min(masses.len() - 1);
            let next = below[cell] + f64::from(y - cell as u32 as f32) * f64::from(masses[cell]);
            *out = (next - reached).max(0.0) as f32;
            reached = next;
        }
        *last = (total - reached).max(0.0) as f32;
    }

    fn push(&self, masses: &[f32]) -> Vec<f32> {
        let count = masses.len() / self.y.cells;
        let lines = transposed(masses, count);
        let mut out = vec![0.0; count * self.x.cells];
        (out.par_chunks_mut(self.x.cells)
            .zip(lines.par_chunks(self.y.cells)))
        .zip(self.slopes.par_chunks(self.x.cells + 1))
        .with_min_len(TASK.div_ceil(self.x.cells))
        .for_each_init(Vec::new, |below, ((out, masses), slopes)| {
            Self::push_line(masses, slopes, below, out)
        });
        out
    }

    /// Where the maximum lies on this `line`, for a slope of `y`. Both are counted in cells.
    fn place(&self, line: usize, y: f64) -> f64 {
        let slopes = &self.slopes[line * (self.x.cells + 1)..][..=self.x.cells];
        let cell = slopes[1..self.x.cells].partition_point(|&slope| f64::from(slope) <= y);
        let [low, high] = [slopes[cell], slopes[cell + 1]].map(f64::from);
        cell as f64 + ((y - low) / (high - low).max(1e-20)).clamp(0.0, 1.0)
    }
}

/// The transform of a potential `f` on the cells of `x`, for the cells of `y`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Legendre {
    /// One for each axis. They are taken from the last to the first, so the lines of a pass are
    /// numbered by `y` along the later axes, and then by `x` along the earlier ones.
    passes: Vec<Pass>,
    /// What went into the pass along the first axis.
    lines: Vec<f64>,
}

impl Legendre {
    pub fn new(potential: &[f64], x: &Lattice, y: &Lattice) -> Self {
        let mut passes = Vec::new();
        let mut lines = std::borrow::Cow::Borrowed(potential);
        for axis in (0..x.dim()).rev() {
            let pass = Pass::new(Axis::of(x, axis), Axis::of(y, axis), &lines);
            if axis > 0 {
                lines = pass.negated_transforms(&lines).into();
            }
            passes.insert(0, pass);
        }
        Self {
            passes,
            lines: lines.into_owned(),
        }
    }

    /// `f*` at the centres of `y`.
    pub fn values(&self) -> Vec<f64> {
        let mut values = self.passes[0].negated_transforms(&self.lines);
        for value in &mut values {
            *value = -*value;
        }
        values
    }

    /// Moves the `masses` of the cells of `y` along the gradient of `f*`, into the cells of `x`.
    pub fn push(&self, masses: &[f32]) -> Vec<f32> {
        let mut moved = self.passes[0].push(masses);
        for pass in &self.passes[1..] {
            moved = pass.push(&moved);
        }
        moved
    }

    /// Replaces a `point` within the box of `y` with the gradient of `f*` there.
    pub fn map(&self, point: &mut [f64]) {
        // Each coordinate in cells, and how many cells there are: of `y` until it has been moved.
        let mut places = Vec::with_capacity(point.len());
        for (pass, y) in self.passes.iter().zip(point.iter()) {
            places.push(((y - pass.y.lower) / pass.y.spacing, pass.y.cells));
        }
        for (axis, pass) in self.passes.iter().enumerate() {
            let others = places[axis + 1..].iter().chain(&places[..axis]);
            let cell_of = |place: f64, cells: usize| (place as usize).min(cells - 1);
            let mut line = 0;
            for &(place, cells) in others.clone() {
                line = line * cells + cell_of(place, cells);
            }

            let y = places[axis].0;
            let nearest = pass.place(line, y);
            let (mut x, mut stride) = (nearest, 1);
            for &(place, cells) in others.rev() {
                let cell = cell_of(place, cells);
                if cell > 0 && cell + 1 < cells {
                    let behind = nearest - pass.place(line - stride, y);
                    let ahead = pass.place(line + stride, y) - nearest;
                    x += (place - cell as f64 - 0.5) * minmod(behind, ahead);
                }
                stride *= cells;
            }
            places[axis] = (x.clamp(0.0, pass.x.cells as f64), pass.x.cells);
            point[axis] = pass.x.at(places[axis].0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Histogram;
    use crate::numeric::points::Bounds;
    use crate::numeric::seed::Seed;
    use rand::RngExt;

    fn lattice(low: f64, high: f64, shape: &[usize]) -> Lattice {
        let bounds = Bounds::unit(shape.len()).map(|_, x| low + (high - low) * x);
        Lattice::new(bounds, shape.into()).unwrap()
    }

    /// The spline lies above the cells' values by at most an eighth of a second difference.
    #[test]
    fn values_and_places_match_brute_force_on_a_potential_with_two_wells() {
        for (from, to) in [
            (&[90][..], &[31][..]),
            (&[60, 70], &[9, 14]),
            (&[40, 36, 44], &[4, 5, 3]),
        ] {
            let (x, y) = (lattice(-1.0, 1.0, from), lattice(-0.8, 0.7, to));
            let bowl = |x: &[f64]| {
                let square: f64 = x.iter().map(|x| x * x).sum();
                0.6 * square - 0.3 * (x[0] + 0.5 * x[x.len() - 1] - 0.013).abs()
            };
            let centres = x.centres();
            let potential = Vec::from_iter(centres.rows().map(bowl));
            let transform = Legendre::new(&potential, &x, &y);
            for (y, found) in y.centres().rows().zip(transform.values()) {
                let gain = |x: &[f64]| x.iter().zip(y).map(|(x, y)| x * y).sum::<f64>() - bowl(x);
                let most = centres.rows().map(gain).fold(f64::MIN, f64::max);
                let mut place = y.to_vec();
                transform.map(&mut place);
                assert!((found - most).abs() < 2e-3, "{found} against {most}");
                assert!(gain(&place) > most - 2e-3, "{y:?} goes to {place:?}");
            }
        }
    }

    #[test]
    fn a_stretch_moves_masses_by_exact_overlap() {
        let mut rng = Seed(0).rng();
        for (from, to) in [
            (&[11][..], &[4][..]),
            (&[8, 13], &[9, 5]),
            (&[5, 7, 6], &[3, 8, 1]),
        ] {
            let (x, y) = (lattice(-1.0, 1.0, from), lattice(-1.0, 2.5, to));
            // Its gradient is `2 x + 1`.
            let bowl = |x: &[f64]| x.iter().map(|x| x * x + x).sum::<f64>();
            let potential = Vec::from_iter(x.centres().rows().map(bowl));
            let masses = Vec::from_iter((0..y.cells()).map(|_| rng.random::<f32>()));
            let image = Histogram {
                lattice: lattice(-1.0, 0.75, to),
                masses: masses.iter().map(|&mass| mass.into()).collect(),
            };
            let found = Legendre::new(&potential, &x, &y).push(&masses);
            for (found, wanted) in found.into_iter().zip(image.masses_on(&x)) {
                assert!(
                    (f64::from(found) - wanted).abs() < 1e-5,
                    "{found} against {wanted}"
                );
            }
        }
    }
}
