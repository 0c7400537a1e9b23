//! Maps from one cloud onto another.

use super::contest::{Contest, Effort, Fitted};
use super::fit::dual::{DualEffort, Training};
use super::groups::Groups;
use super::map::{Joint, Shape, TransportMap};
use super::shares;
use super::stages::cells::Cells;
use crate::density::Engine;
use crate::error::Result;
use crate::measure::{Cloud, Summary};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::points::Frame;
use crate::numeric::seed::Seed;
use crate::transport::{EXACT_CELLS, check_dimensions};
use std::borrow::Cow;

/// The most rows that a map of all columns at once is fitted to.
const POOL: usize = 1 << 17;
/// As much as the default preset takes.
const EFFORT: Effort = Effort {
    cells: EXACT_CELLS,
    rounds: 1,
    dual: DualEffort {
        steps: 3000,
        batch: 512,
        width: 64,
    },
    is_thorough: false,
};

fn pair<'a>(source: &'a Cloud, target: &'a Cloud) -> Groups<'a> {
    Groups::new(
        vec![(Cow::Borrowed(source), 0.0), (Cow::Borrowed(target), 1.0)],
        POOL,
    )
}

impl Contest<'_> {
    /// The map that takes `source` all the way to `target`.
    pub fn onto(&self, source: &Cloud, target: &Cloud, training: &mut Training) -> Result<Fitted> {
        Ok(self.run(&pair(source, target), training)?.swap_remove(0))
    }
}

/// A cloud that many others are mapped onto by cells, with no contest.
pub(crate) struct CellTarget {
    frame: Frame,
    summary: Summary,
    cells: usize,
}

impl CellTarget {
    pub fn new(target: &Cloud, cells: usize) -> Self {
        let frame = target.own_frame();
        Self {
            summary: Summary::new(&target.enter(&frame), cells),
            frame,
            cells,
        }
    }

    pub fn map_from(&self, source: &Cloud) -> TransportMap {
        let from = source.own_frame();
        let rows = source.enter(&from);
        let cells = Cells::new(&rows, &Summary::new(&rows, self.cells), &self.summary);
        TransportMap::joint(Joint {
            from,
            to: self.frame.clone(),
            shape: Shape::Cells(Box::new(cells)),
        })
    }
}

impl TransportMap {
    /// Fits the map that takes `source`'s own rows onto `target`.
    pub fn new(source: &Cloud, target: &Cloud) -> Result<Self> {
        Self::fit(source, target, &Engine::default(), &mut |_, _| {})
    }

    /// The map that takes each of `source`'s clusters onto its like in `target`.
    pub(crate) fn keeping_shares(
        source: &Cloud,
        target: &Cloud,
        seed: Seed,
        engine: &Engine,
    ) -> Result<Self> {
        Ok(shares::fit(&pair(source, target), seed, engine)?
            .0
            .swap_remove(0)
            .map)
    }

    /// If a network is trained, `progress` hears the steps and their total.
    pub(crate) fn fit(
        source: &Cloud,
        target: &Cloud,
        engine: &Engine,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Result<Self> {
        let dim = source.points.dim();
        check_dimensions(dim, target.points.dim())?;

        // Where each row can be a cell, and the target's cells show its shape, the plan is exact.
        let fits = |cloud: &Cloud| cloud.points.len() <= EXACT_CELLS;
        if dim > 1 && fits(source) && (dim <= LOW_DIMENSIONS || fits(target)) {
            return Ok(Self {
                range: pair(source, target).ranges().into_iter().next(),
                ..CellTarget::new(target, EXACT_CELLS).map_from(source)
            });
        }

        let contest = Contest {
            only: None,
            settled: None,
            barycenter: None,
            shrinks: true,
            effort: EFFORT,
            seed: Seed(0),
            engine,
        };
        let mut training = Training::new(None, |fit| progress(fit.step, fit.end));
        Ok(contest.onto(source, target, &mut training)?.map)
    }
}
