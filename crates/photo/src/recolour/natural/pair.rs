//! Pairs of colours: what a place shows in one photo, and in another.

use frbary_core::colour::Colour;

/// A colour, what it should become, and how far that is to be trusted.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub from: Colour,
    pub to: Colour,
    pub weight: f32,
    /// Of `from` and `to`, if they are the means of patches.
    pub textures: [Texture; 2],
}

/// How the darkest, middle and lightest thirds of a patch differ from its mean. A look that bends
/// does not take the mean to the mean, so it must be put to these.
#[derive(Clone, Copy, Debug, Default)]
pub struct Texture(pub [Colour; 3]);

impl Texture {
    /// The colours that stand for a patch with this `mean`: one if it is smooth.
    pub fn parts(self, mean: Colour) -> impl ExactSizeIterator<Item = Colour> {
        let count = if self.0 == [[0.0; 3]; 3] { 1 } else { 3 };
        let part =
            move |offset: Colour| std::array::from_fn(|c| (mean[c] + offset[c]).clamp(0.0, 1.0));
        self.0.into_iter().take(count).map(part)
    }

    /// The patch's mean after `change`.
    pub fn through(self, mean: Colour, change: impl Fn(Colour) -> Colour) -> Colour {
        let parts = self.parts(mean);
        let share = 1.0 / parts.len() as f32;
        parts.map(change).fold([0.0; 3], |sum, part| {
            std::array::from_fn(|c| sum[c] + share * part[c])
        })
    }
}

impl Pair {
    pub fn new(from: Colour, to: Colour, weight: f32) -> Self {
        Self {
            from,
            to,
            weight,
            textures: Default::default(),
        }
    }

    /// What `change` makes of the first side.
    pub fn reached(&self, change: impl Fn(Colour) -> Colour) -> Colour {
        self.textures[0].through(self.from, change)
    }

    /// What `change` makes of the second side.
    pub fn onward(&self, change: impl Fn(Colour) -> Colour) -> Colour {
        self.textures[1].through(self.to, change)
    }

    /// Where to learn from this pair, given the colour that a fit has `reached` for it.
    ///
    /// Both sides of a pair are noisy. A fit that took `from` for exact would flatten contrast, so
    /// half of the miss, up to `most`, is laid to `from`. Colours differ `gain` times as much after as before.
    pub fn midway(&self, reached: Colour, gain: f32, most: f32) -> Colour {
        let share = 0.5 / gain * (most / squared_gap(reached, self.to).sqrt()).min(1.0);
        std::array::from_fn(|c| (self.from[c] + share * (self.to[c] - reached[c])).clamp(0.0, 1.0))
    }

    pub fn reversed(&self) -> Self {
        Self {
            from: self.to,
            to: self.from,
            weight: self.weight,
            textures: [self.textures[1], self.textures[0]],
        }
    }
}

/// How much more the pairs' colours differ from each other after than before, within reason.
pub fn contrast_gain(pairs: &[Pair]) -> f32 {
    let spread = |side: fn(&Pair) -> Colour| {
        let ends = pairs.iter().zip(pairs.iter().cycle().skip(pairs.len() / 2));
        ends.map(|(a, b)| squared_gap(side(a), side(b)))
            .sum::<f32>()
            + 1e-9
    };
    (spread(|pair| pair.to) / spread(|pair| pair.from))
        .sqrt()
        .clamp(0.5, 4.0)
}

pub fn squared_gap(a: Colour, b: Colour) -> f32 {
    (0..3).map(|c| (a[c] - b[c]).powi(2)).sum()
}
