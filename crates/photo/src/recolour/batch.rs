//! Matching the photos of a shoot naturally, through what they have in common with each other.
//!
//! A photo that overlaps the target is matched to it. One that overlaps that photo is matched to
//! its result, and so on, so the grade does not jump where the overlap with the target ends.

use super::natural::pair::Pair;
use super::natural::{Evidence, Matched, Overlap, PLACES, Tones, View, candidates, match_photos};
use frbary_core::{Engine, Result};
use rayon::prelude::*;
use std::sync::Arc;

/// A photo that overlaps the target this much needs no other.
const AMPLE: f32 = 0.25;

/// One photo, and what it has in common with each photo of the target.
#[derive(Clone, Debug)]
pub(super) struct Scene {
    /// A survey for a shared look has none.
    pub view: Option<Arc<View>>,
    pub tones: Tones,
    pub overlaps: Vec<Overlap>,
    /// How it is matched if it shares no content.
    pub guess: fn(&Tones, &Tones) -> Matched,
}

/// A photo, and its match if that rests on shared content.
pub(super) type Member = (Arc<Scene>, Option<Matched>);

impl Scene {
    /// The widest of its overlaps with the target.
    fn share(&self) -> f32 {
        self.overlaps
            .iter()
            .map(|overlap| overlap.share)
            .fold(0.0, f32::max)
    }

    /// By its own overlaps with the `target`, and by `others` that lead there.
    pub fn matched(&self, others: &[Overlap], target: &Tones) -> Matched {
        let overlaps = Vec::from_iter(self.overlaps.iter().chain(others));
        match_photos(&self.tones, &overlaps, target, self.guess)
    }
}

/// For each member that needs them, its overlaps with the others, by their numbers.
fn links(members: &[Member], engine: &Engine) -> Result<Vec<Vec<(usize, Overlap)>>> {
    let views: Vec<&View> = members
        .iter()
        .filter_map(|member| member.0.view.as_deref())
        .collect();
    let is_open = |index: usize| members[index].1.is_none();
    let compare = |(a, b): (usize, usize)| {
        let is_needed = (is_open(a) || is_open(b)) && engine.proceed().is_ok();
        let overlap = is_needed.then(|| Overlap::new(views[a], views[b], PLACES / 2.0))?;
        (overlap.confidence() == 1.0).then_some((a, b, overlap))
    };

    let mut links = vec![Vec::new(); members.len()];
    for (a, b, overlap) in candidates(&views)
        .into_par_iter()
        .filter_map(compare)
        .collect::<Vec<_>>()
    {
        let pairs = overlap.pairs.iter().map(Pair::reversed).collect();
        links[b].push((a, Overlap { pairs, ..overlap }));
        links[a].push((b, overlap));
    }
    engine.proceed().map(|()| links)
}

/// Matches the members that shared content leads to, the most firmly linked first.
pub(super) fn carry(members: &mut [Member], target: &Tones, engine: &Engine) -> Result<()> {
    let by_content =
        |matched: Matched| (matched.evidence == Evidence::SharedContent).then_some(matched);
    members.par_iter_mut().for_each(|(scene, matched)| {
        if matched.is_none() && scene.share() >= AMPLE {
            *matched = by_content(scene.matched(&[], target));
        }
    });
    if members
        .iter()
        .all(|member| member.1.is_none() && member.0.share() == 0.0)
    {
        return Ok(());
    }

    let links = links(members, engine)?;
    let mut waiting: Vec<usize> = (0..members.len())
        .filter(|&index| members[index].1.is_none())
        .collect();
    loop {
        engine.proceed()?;
        let solved = |index: usize| {
            links[index]
                .iter()
                .filter(|link| members[link.0].1.is_some())
        };
        let firmness = |index: usize| {
            solved(index)
                .map(|link| link.1.share)
                .fold(members[index].0.share(), f32::max)
        };
        waiting.sort_by(|&a, &b| firmness(a).total_cmp(&firmness(b)));
        let Some(index) = waiting.pop_if(|index| firmness(*index) > 0.0) else {
            return Ok(());
        };

        let scene = &members[index].0;
        let onward = |(other, overlap): &(usize, Overlap)| {
            let change = &members[*other].1.as_ref()?.change;
            let pairs = overlap.pairs.iter().map(|pair| Pair {
                to: pair.onward(|colour| change.apply(colour)),
                ..*pair
            });
            (overlap.share > scene.share()).then(|| Overlap {
                pairs: pairs.collect(),
                ..*overlap
            })
        };
        let others: Vec<Overlap> = solved(index).filter_map(onward).collect();
        let evidence = if others.is_empty() {
            Evidence::SharedContent
        } else {
            Evidence::OtherPhotos
        };
        members[index].1 = by_content(scene.matched(&others, target)).map(|matched| Matched {
            evidence,
            ..matched
        });
    }
}
