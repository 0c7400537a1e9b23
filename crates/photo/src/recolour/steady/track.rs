//! Following a clip's colours from frame to frame, and finding its cuts.

use super::local::{self, Step};
use super::motion::Common;
use super::shift::{self, Shift};
use super::thumbnail::Thumbnail;
use crate::recolour::gains::{Mesh, Place};
use frbary_core::colour::Colour;
use frbary_core::numeric::quantile::quantile;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

/// Frames that share less of their patterns than this are never of one shot, and those that share
/// more than that always are. Between the two, a cut is far less alike than the frames about it.
const LIKENESS: [f32; 2] = [0.06, 0.4];
const FAR_LESS: f32 = 0.4;
/// The frames on each side that it is compared with.
const NEARBY: usize = 3;
/// The distances in frames of the links that stop a long chain's errors from adding up.
const REACHES: [usize; 2] = [4, 16];

/// What one frame shows of another.
#[derive(Clone)]
struct Link {
    /// The number of the earlier frame.
    from: usize,
    shift: Shift,
    likeness: f32,
}

impl Link {
    fn new(from: usize, earlier: &Thumbnail, later: &Thumbnail) -> Self {
        let common = Common::new(earlier, later);
        let shift = shift::fit(&common.pairs);
        Self {
            from,
            shift,
            likeness: common.likeness,
        }
    }
}

/// The link between neighbouring frames, its gains, and the tints that it rests on.
fn step_between(
    from: usize,
    earlier: Option<&Thumbnail>,
    later: &Thumbnail,
) -> (Link, Step, Colour) {
    let mut common = Common::default();
    if let Some(earlier) = earlier {
        common = Common::new(earlier, later);
        if common.likeness < LIKENESS[1]
            && let Some(pairs) = Common::pairs_of_fixed_view(earlier, later)
        {
            common = Common {
                likeness: LIKENESS[1],
                pairs,
            };
        }
    }
    let (shift, gains) = local::fit(Mesh::over(later.size()), &common.pairs);
    (
        Link {
            from,
            shift,
            likeness: common.likeness,
        },
        gains,
        shift::widest_tints(&common.pairs),
    )
}

/// From 0 to 1, the share of their patterns that two frames both show.
pub(crate) fn likeness(a: &Thumbnail, b: &Thumbnail) -> f32 {
    Common::new(a, b).likeness
}

/// The few numbers that are kept of a frame.
pub(super) struct Record {
    pub mean: Colour,
    /// The mean colours of its parts, row by row.
    pub parts: Vec<(Place, Colour)>,
    /// The share of it in which some channel is clipped, at least, and that in which all are.
    pub clipped: f32,
    pub white: f32,
    pub range: f32,
    /// The widest among the patches that it shares with the frame before.
    pub tints: Colour,
    /// What the shift from that frame leaves.
    pub gains: Step,
    pub is_blank: bool,
    /// From the frame before.
    step: Link,
    /// From frames further back, the nearest first.
    leaps: Vec<Link>,
}

#[derive(Default)]
pub(crate) struct Track {
    pub(super) records: Vec<Record>,
    /// Whether far frames are compared too.
    pub(super) leaps: bool,
    recent: VecDeque<Arc<Thumbnail>>,
    /// The first frame since the last sign of a cut.
    anchor: Option<(usize, Arc<Thumbnail>)>,
}

impl Track {
    pub fn new(leaps: bool) -> Self {
        Self {
            leaps,
            ..Self::default()
        }
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn push(&mut self, frame: Thumbnail) {
        let number = self.len();
        let frame = Arc::new(frame);
        let link = |back: usize| {
            Some(Link::new(
                number.checked_sub(back)?,
                self.recent.get(back - 1)?,
                &frame,
            ))
        };
        let (mut step, gains, tints) = step_between(
            number.saturating_sub(1),
            self.recent.front().map(Arc::as_ref),
            &frame,
        );
        let is_doubtful = |link: &Link| link.likeness < LIKENESS[1];
        if is_doubtful(&step)
            && self
                .records
                .last()
                .is_some_and(|last| is_doubtful(&last.step))
            && let Some(bridge) = link(2)
                .filter(|bridge| FAR_LESS * bridge.likeness > step.likeness && !is_doubtful(bridge))
        {
            // The frame between is a flash or a glitch, and its shot goes on.
            let between = &mut self.records[number - 1].step;
            between.likeness = bridge.likeness;
            step = Link {
                from: number - 1,
                shift: bridge.shift - between.shift,
                ..bridge
            };
        }

        let mut leaps = Vec::new();
        if self.leaps {
            leaps.extend(
                REACHES
                    .into_iter()
                    .filter(|&reach| number.is_multiple_of(reach))
                    .filter_map(link),
            );
            if let Some((from, anchor)) = self
                .anchor
                .as_ref()
                .filter(|_| number.is_multiple_of(REACHES[1]))
            {
                leaps.push(Link::new(*from, anchor, &frame));
            }
        }
        let before = self.records.last().map_or(1.0, |last| last.step.likeness);
        if step.likeness < LIKENESS[0].max(FAR_LESS * before).min(LIKENESS[1]) {
            self.anchor = Some((number, frame.clone()));
        }

        self.records.push(Record {
            mean: frame.mean(),
            parts: frame.parts(),
            clipped: frame
                .mean_of(&frame.clipped)
                .into_iter()
                .fold(0.0, f32::max),
            white: frame.white,
            range: frame.range,
            tints,
            gains,
            is_blank: frame.is_blank(),
            step,
            leaps,
        });
        self.recent.push_front(frame);
        self.recent
            .truncate(if self.leaps { REACHES[1] } else { 2 });
    }

    /// Whether the last frame may begin a shot, and it.
    pub fn last(&self) -> Option<(bool, &Thumbnail)> {
        let is_anchor = self
            .anchor
            .as_ref()
            .is_some_and(|anchor| anchor.0 + 1 == self.len());
        Some((is_anchor, self.recent.front()?))
    }

    fn begins_shot(&self, number: usize) -> bool {
        let likeness = |number: usize| self.records[number].step.likeness;
        let nearby = number.saturating_sub(NEARBY).max(1)..(number + NEARBY + 1).min(self.len());
        let usual = quantile(nearby.map(|other| (likeness(other), 1.0)).collect(), 0.5);
        likeness(number) < (FAR_LESS * usual).clamp(LIKENESS[0], LIKENESS[1])
    }

    /// The runs of frames between cuts. Blank frames, which show nothing to follow, make runs of their own.
    pub fn runs(&self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for number in 0..self.len() {
            let goes_on = || {
                !self.begins_shot(number)
                    || self.records[number - 1..=number]
                        .iter()
                        .all(|record| record.is_blank)
            };
            match runs.last_mut() {
                Some(run) if goes_on() => run.end += 1,
                _ => runs.push(number..number + 1),
            }
        }
        runs
    }

    /// The same, but blank frames belong to the shot that fades to them, or else from them.
    pub fn shots(&self) -> Vec<Range<usize>> {
        let is_blank = |run: &Range<usize>| {
            self.records[run.clone()]
                .iter()
                .all(|record| record.is_blank)
        };
        let mut shots: Vec<Range<usize>> = Vec::new();
        for run in self.runs() {
            match shots.last_mut() {
                Some(last) if is_blank(&run) || is_blank(last) => last.end = run.end,
                _ => shots.push(run),
            }
        }
        shots
    }

    /// The shift from the first frame of a run to each of its frames.
    pub(super) fn path(&self, run: Range<usize>) -> Vec<Shift> {
        let mut path = vec![Shift::zeros()];
        for record in &self.records[run.start + 1..run.end] {
            let now = path.len();
            path.push(path[now - 1] + record.step.shift);
            for leap in record.leaps.iter().filter(|leap| leap.from >= run.start) {
                let from = leap.from - run.start;
                // What the leap and the chain disagree by is spread over the steps since the last such leap.
                let trust = ((leap.likeness - 0.05) / 0.25).clamp(0.0, 1.0);
                let error = (path[from] + leap.shift - path[now]) * trust;
                let span = (now - from).min(REACHES[1]);
                for back in 0..span {
                    path[now - back] += error * (1.0 - back as f32 / span as f32);
                }
            }
        }
        path
    }
}
