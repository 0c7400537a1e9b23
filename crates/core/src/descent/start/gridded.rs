//! The start from histograms: their barycenter on a lattice, which is exact on a line, and else
//! comes from the dual.

use crate::error::{Result, ensure};
use crate::maps::TransportMap;
use crate::maps::map::{Joint, Shape};
use crate::measure::{Histogram, Lattice, Line, Measure};
use crate::numeric::points::{Bounds, Frame, squared_distance};
use crate::problem::{Input, Marginal, Run};
use crate::transport::{CoarseToFine, GridMap, GridSolution};
use rayon::prelude::*;

/// For 1 to 3 dimensions, the usual and the most cells along an axis, unless the settings choose.
const SIDES: [[usize; 2]; 3] = [[1024, 1 << 18], [128, 2048], [50, 256]];
/// A step holds about ten arrays of this length.
const MOST_CELLS: usize = 1 << 24;
/// The most cells of one map, and of all maps together.
const MAP_CELLS: [usize; 2] = [1 << 18, 1 << 22];
/// Stratified draws of an input, by which its distance is measured.
const PROBES: usize = 4096;

/// The inputs of positive weight, if all are histograms.
pub(crate) fn histograms<'a>(run: &Run<'a>) -> Option<Vec<&'a Histogram>> {
    let inputs = run.problem.active().into_iter();
    inputs.map(|input| input.measure.histogram()).collect()
}

/// Whether the inputs are densities whose barycenter can be found on a lattice.
pub(crate) fn are_densities(run: &Run) -> bool {
    run.problem.dim() <= SIDES.len() && run.problem.space.is_none() && histograms(run).is_some()
}

/// The inputs' common lattice in the frame, if the barycenter takes it.
pub(crate) fn inherited_lattice(run: &Run) -> Option<Lattice> {
    let (inputs, dim) = (histograms(run)?, run.problem.dim());
    let first = &inputs[0].lattice;
    let is_wanted = match run.settings.grid {
        0 => first.cells() <= SIDES[dim - 1][1].pow(dim as u32),
        side => first.shape == vec![side; dim],
    };
    (is_wanted && inputs.iter().all(|input| input.lattice == *first))
        .then(|| first.entered(&run.geometry.frame))
}

/// The cells along each axis of the barycenter's lattice.
pub(crate) fn lattice_shape(run: &Run) -> Result<Vec<usize>> {
    let inputs = run.problem.active();
    let histograms = inputs.iter().filter_map(|input| input.measure.histogram());
    let [usual, most] = SIDES[run.problem.dim() - 1];
    let sides = histograms.clone().flat_map(|input| &input.lattice.shape);
    let side = match run.settings.grid {
        0 => sides
            .fold(usual, |longest, &side| longest.max(side))
            .min(most),
        side => side,
    };
    let shape = inherited_lattice(run).map_or(vec![side; run.problem.dim()], |own| own.shape);

    let cells: usize = shape.iter().product();
    ensure!(
        cells <= MOST_CELLS,
        "solver.grid gives {cells} cells, past the limit of {MOST_CELLS}"
    );
    let stored = cells * histograms.count();
    ensure!(
        stored <= 1 << 29,
        "the grid has {cells} cells for each density, {stored} in all, past the limit of {}; lower solver.grid",
        1 << 29
    );
    Ok(shape)
}

/// The exact barycenter of inputs on a line, and its squared distance to each, in the frame.
pub(crate) fn on_a_line(run: &Run) -> (Line, Vec<f64>) {
    let centred = |(input, marginal): (&&Input, &Marginal)| {
        let Frame { origin, scale } = &marginal.centred;
        (Line::new(&input.measure).mapped(1.0, -origin[0])).mapped(scale.recip(), 0.0)
    };
    let inputs = run.problem.active();
    let lines: Vec<Line> = (inputs.par_iter().zip(&run.geometry.marginals))
        .map(centred)
        .collect();
    let barycenter = Line::average(&lines, &run.geometry.weights());
    let distances = lines
        .par_iter()
        .map(|line| line.squared_distance(&barycenter));
    let distances = distances.collect();
    (barycenter, distances)
}

/// The barycenter of histograms, in the frame, on the cells that it can reach.
pub(crate) struct Gridded {
    /// On a line it has no potentials and no maps.
    pub solution: GridSolution,
    /// To each centred input.
    pub squared_distances: Vec<f64>,
}

fn solver<'a>(run: &'a Run, lattice: &'a Lattice) -> CoarseToFine<'a> {
    CoarseToFine {
        lattice,
        rounds: run.settings.start_rounds,
        map_cells: MAP_CELLS[0].min(MAP_CELLS[1] / run.problem.inputs().len()),
        engine: &run.engine,
    }
}

/// The mean square of how far its `map` moves an `input`.
fn transport_cost(input: &Histogram, map: &GridMap, run: &Run) -> f64 {
    let mut total = 0.0;
    for y in input.draw(PROBES, run.seed.child("distances")).rows() {
        let mut x = y.to_vec();
        map.apply(&mut x);
        total += squared_distance(&x, y);
    }
    total / PROBES as f64
}

impl Gridded {
    /// For inputs that [are densities](are_densities), on a lattice of this `shape`.
    pub fn new(run: &Run, shape: &[usize]) -> Self {
        let inputs = histograms(run).expect("the inputs are densities");
        let inputs: Vec<Histogram> = (inputs.par_iter().zip(&run.geometry.marginals))
            .map(|(input, marginal)| input.cropped().entered(&marginal.centred))
            .collect();
        let weights = run.geometry.weights();
        let boxes = inputs.iter().map(|input| &input.lattice.bounds);
        let bounds = Bounds::mean(weights.iter().copied().zip(boxes));
        let lattice = match inherited_lattice(run) {
            Some(lattice) => lattice.cropped(&bounds),
            None => Lattice {
                bounds,
                shape: shape.to_vec(),
            },
        };

        if lattice.dim() == 1 {
            let (line, squared_distances) = on_a_line(run);
            let masses = line.masses(&lattice.edges(0));
            let solution = GridSolution {
                density: Histogram { lattice, masses },
                misplaced: 0.0,
                potentials: Vec::new(),
                maps: Vec::new(),
            };
            return Self {
                solution,
                squared_distances,
            };
        }
        let solution = solver(run, &lattice).barycenter(&inputs, &weights);
        let costs = (inputs.par_iter().zip(&solution.maps))
            .map(|(input, map)| transport_cost(input, map, run));
        Self {
            squared_distances: costs.collect(),
            solution,
        }
    }

    /// Each input's map. One of weight zero has none, unless it is a histogram too.
    pub fn maps(&self, run: &Run) -> Vec<Option<TransportMap>> {
        let (density, frame) = (&self.solution.density, &run.geometry.frame);
        let mut known = self.solution.maps.iter().zip(&run.geometry.marginals);
        let mut maps = Vec::new();
        for input in run.problem.inputs() {
            let found = match &input.measure {
                _ if input.weight > 0.0 => {
                    (known.next()).map(|(map, marginal)| (map.clone(), marginal.centred.clone()))
                }
                Measure::Histogram(idle) => {
                    let centred = Frame {
                        origin: idle.moments().mean().to_vec(),
                        scale: frame.scale,
                    };
                    let solver = solver(run, &density.lattice);
                    let mut solution = solver.transport(&idle.cropped().entered(&centred), density);
                    solution.maps.pop().map(|map| (map, centred))
                }
                _ => None,
            };
            maps.push(found.map(|(map, from)| {
                TransportMap::joint(Joint {
                    from,
                    to: frame.clone(),
                    shape: Shape::Grid(Box::new(map)),
                })
            }));
        }
        maps
    }
}
