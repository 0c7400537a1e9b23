//! A curve for each channel, which a file may put before its table. It keeps its own length.

use frbary_core::colour::Colour;

#[derive(Clone, Debug)]
pub(crate) struct Shaper {
    /// The inputs that the first and the last level answer to.
    pub low: Colour,
    pub high: Colour,
    /// Two or more, evenly spaced.
    pub levels: Vec<Colour>,
}

impl Shaper {
    /// From 0 to 1.
    pub fn apply(&self, level: f32, channel: usize) -> f32 {
        let last = self.levels.len() - 1;
        let share = (level - self.low[channel]) / (self.high[channel] - self.low[channel]);
        let place = share.clamp(0.0, 1.0) * last as f32;
        let below = (place as usize).min(last - 1);
        let [from, to] = [below, below + 1].map(|index| self.levels[index][channel]);
        (from + (place - below as f32) * (to - from)).clamp(0.0, 1.0)
    }
}
