//! A colour table, as it is applied to one photo: through its profile, and perhaps filtered.

use super::blend::Blend;
use super::filter::Filter;
use super::gains::Gains;
use super::table::Table;
use crate::photo::Profile;
use frbary_core::colour::Colour;
use std::sync::Arc;

/// A colour map on one photo's stored values.
#[derive(Clone, Debug)]
pub struct Lut {
    pub(crate) table: Table,
    pub(crate) storage: Storage,
    pub(crate) filter: Option<Filter>,
    /// Whether a plain backdrop changes too, as it does under a table that was given whole.
    pub(crate) changes_backdrop: bool,
    /// What photos get in place of `table`, which is then the nearest single one.
    pub(crate) blend: Option<Arc<Blend>>,
    /// What follows the table, place by place.
    pub(crate) gains: Option<Gains>,
    /// Whether, in a photo that goes past white, the highlights take the gain of the tones below them.
    pub(crate) goes_on_as_gain: bool,
    /// Whether `table` is known to act on sRGB colours. Another program's acts on stored values.
    pub(crate) is_in_srgb: bool,
}

/// How a photo stores the sRGB colours that a table acts on.
#[derive(Clone, Debug)]
pub(crate) struct Storage {
    pub profile: Profile,
    /// The share that is kept of what a colour has beyond sRGB.
    pub beyond: f32,
}

impl Storage {
    /// If the `table` brings the primaries to nearly one tint, as a grey or flat target does, what
    /// lies beyond sRGB shrinks with them, as far as `strength` says.
    pub(super) fn new(profile: &Profile, table: &Table, strength: f32) -> Self {
        let primaries = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
            .map(|colour| colour.map(|c| c / table.zoom));
        let mapped = table.look_up(primaries.into());
        let tint = |[red, green, blue]: Colour| [red - green, blue - green];
        let apart = |a: usize| {
            let [here, there] = [a, (a + 1) % 3].map(|index| tint(mapped[index]));
            (here[0] - there[0]).hypot(here[1] - there[1])
        };

        // Unchanged primaries lie about 2 apart, so all is kept until they have come far closer.
        let kept = (2.0 * (0..3).map(apart).fold(0.0, f32::max)).min(1.0);
        Self {
            profile: profile.clone(),
            beyond: 1.0 - strength * (1.0 - kept),
        }
    }

    /// What to add to `stored` values, whose sRGB colours go from `before` to `after`.
    pub(super) fn changes(
        &self,
        stored: &[Colour],
        before: &[Colour],
        after: &[Colour],
    ) -> Vec<Colour> {
        let before = self.profile.encode(before);
        let mut changes = self.profile.encode(after);
        for ((change, before), stored) in changes.iter_mut().zip(before).zip(stored) {
            for c in 0..3 {
                change[c] -= self.beyond * before[c] + (1.0 - self.beyond) * stored[c].min(1.0);
            }
        }
        changes
    }
}

impl From<Table> for Lut {
    /// It acts on every stored value as it is, as in other programs.
    fn from(table: Table) -> Self {
        Self {
            table,
            storage: Storage {
                profile: Profile::default(),
                beyond: 1.0,
            },
            filter: None,
            changes_backdrop: true,
            blend: None,
            gains: None,
            goes_on_as_gain: false,
            is_in_srgb: false,
        }
    }
}

impl Lut {
    /// Changes nothing: the filter is the same for all photos of one size, so frames match.
    #[must_use]
    #[doc(hidden)]
    pub fn steady(self) -> Self {
        self
    }

    /// For previews: the borders of any regions are found half as finely, in a quarter of the time.
    #[must_use]
    #[doc(hidden)]
    pub fn drafted(mut self) -> Self {
        if let Some(blend) = &mut self.blend {
            Arc::make_mut(blend).is_draft = true;
        }
        self
    }

    /// For a look by regions, how far the single table that [`Self::write`] and [`Self::map`] use
    /// lies from the regions' own: the root mean square over the photo, in levels of 255.
    pub fn missed(&self) -> Option<f32> {
        Some(self.blend.as_ref()?.missed)
    }

    /// Whether a pixel's result depends on its neighbours.
    pub(crate) fn is_filtered(&self) -> bool {
        self.filter.is_some()
    }

    /// Maps a row of sRGB reds, of greens and of blues, without the filter.
    pub(crate) fn map_planes(&self, planes: &mut [Vec<f32>; 3]) {
        self.table.look_up_planes(planes);
    }

    /// The mapped colours, without the filter.
    pub fn map(&self, stored: Vec<[f32; 3]>) -> Vec<[f32; 3]> {
        if self.storage.profile.is_srgb() {
            return self.table.look_up(stored);
        }
        let before = self.storage.profile.decode(&stored);
        let changes = self
            .storage
            .changes(&stored, &before, &self.table.look_up(before.clone()));
        let sum = |(colour, change): (&Colour, Colour)| {
            std::array::from_fn(|c| (colour[c] + change[c]).clamp(0.0, 1.0))
        };
        stored.iter().zip(changes).map(sum).collect()
    }
}
