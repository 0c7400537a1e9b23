//! Plots with ticked axes, as SVG.

use super::html::escape;

/// The room for the axes: at least on the left, below, and on the other two sides.
const LEFT: f64 = 60.0;
const BELOW: f64 = 42.0;
const MARGIN: f64 = 14.0;
/// The least room for a tick's label, across and up.
const TICK_ROOM: [f64; 2] = [58.0, 30.0];
/// The width of a label's digit.
const DIGIT: f64 = 8.0;

/// The least and the greatest of some values.
pub fn range(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
    for value in values {
        (low, high) = (low.min(value), high.max(value));
    }
    [low, high]
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Linear,
    /// It is ticked at whole numbers only.
    Count,
    /// Its ends are powers of ten, and are kept as their exponents.
    Logarithmic,
    /// It has no ticks.
    Bare,
}

#[derive(Clone)]
pub struct Axis {
    title: String,
    low: f64,
    high: f64,
    kind: Kind,
}

impl Axis {
    /// A range of one value is widened.
    pub fn new(title: &str, [low, high]: [f64; 2]) -> Self {
        let room = if high - low > 1e-13 * low.abs() {
            0.0
        } else {
            (1e-3 * low.abs()).max(0.5)
        };
        Self {
            title: title.into(),
            low: low - room,
            high: high + room,
            kind: Kind::Linear,
        }
    }

    /// A little wider, so that nothing is drawn on its ends.
    pub fn padded(title: &str, [low, high]: [f64; 2]) -> Self {
        let room = 0.04 * (high - low);
        Self::new(title, [low - room, high + room])
    }

    pub fn count(title: &str, first: usize, last: usize) -> Self {
        Self {
            kind: Kind::Count,
            ..Self::new(title, [first as f64, last as f64])
        }
    }

    pub fn logarithmic(title: &str, range: [f64; 2]) -> Self {
        let [low, high] = range.map(exponent);
        Self {
            kind: Kind::Logarithmic,
            ..Self::new(title, [low.floor(), high.floor() + 1.0])
        }
    }

    pub fn bare(title: &str) -> Self {
        Self {
            kind: Kind::Bare,
            ..Self::new(title, [0.0, 1.0])
        }
    }

    /// How far along it a `value` lies, from 0 to 1.
    pub fn share(&self, mut value: f64) -> f64 {
        if self.kind == Kind::Logarithmic {
            value = exponent(value);
        }
        (value - self.low) / (self.high - self.low)
    }

    /// Round values, at `most` so many steps along the whole axis: each one's share, and its label.
    fn ticks(&self, most: f64) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        if self.kind == Kind::Bare || !span.is_finite() {
            return Vec::new();
        }
        let mut step = round_step(span / most);
        if self.kind != Kind::Linear {
            step = step.max(1.0);
        }
        let size = self.low.abs().max(self.high.abs());
        let mut ticks = Vec::new();
        for multiple in
            (self.low / step - 1e-9).ceil() as i64..=(self.high / step + 1e-9).floor() as i64
        {
            let value = multiple as f64 * step;
            let label = if self.kind == Kind::Logarithmic {
                let power = 10f64.powf(value);
                label(power, power, power)
            } else {
                label(value, step, size)
            };
            ticks.push(((value - self.low) / span, label));
        }
        ticks
    }
}

/// Zero is drawn as a rounding error.
fn exponent(value: f64) -> f64 {
    value.max(1e-16).log10()
}

/// The first of 1, 2 or 5 times a power of ten that is not below `least`.
fn round_step(least: f64) -> f64 {
    // Parsing is exact, where some systems' `powf` is off by enough to shift a narrow axis's ticks.
    let power = format!("1e{}", least.log10().floor() as i32);
    let power: f64 = power.parse().expect("it is a number");
    let factor = [1.0, 2.0, 5.0]
        .into_iter()
        .find(|factor| factor * power >= least);
    factor.unwrap_or(10.0) * power
}

/// With just the digits that tell ticks `step` apart, on an axis that reaches this `size`.
fn label(value: f64, step: f64, size: f64) -> String {
    let place = |value: f64| (value.abs().log10() + 1e-9).floor();
    if value == 0.0 {
        "0".into()
    } else if (1e-3..1e6).contains(&size) {
        format!("{value:.*}", (-place(step)).max(0.0) as usize)
    } else {
        format!("{value:.*e}", (place(value) - place(step)) as usize)
    }
}

/// The width of the longest label.
fn widest(ticks: &[(f64, String)]) -> f64 {
    DIGIT * ticks.iter().map(|tick| tick.1.len()).max().unwrap_or(0) as f64
}

/// The most steps between ticks up a plot of this `size`.
fn steps_up(size: [f64; 2]) -> f64 {
    ((size[1] - BELOW - MARGIN) / TICK_ROOM[1]).min(8.0)
}

pub struct Plot {
    size: [f64; 2],
    /// The room on the left.
    left: f64,
    axes: [Axis; 2],
    drawn: String,
}

impl Plot {
    /// `size` is its width and height, in pixels at its usual scale.
    pub fn new(size: [f64; 2], across: Axis, up: Axis) -> Self {
        Self {
            size,
            left: LEFT.max(3.0 * DIGIT + widest(&up.ticks(steps_up(size)))),
            axes: [across, up],
            drawn: String::new(),
        }
    }

    /// The width and height between the axes.
    fn inside(&self) -> [f64; 2] {
        [
            self.size[0] - self.left - MARGIN,
            self.size[1] - BELOW - MARGIN,
        ]
    }

    /// Between the axes, from their top left.
    fn place(&self, [x, y]: [f64; 2]) -> String {
        let ([width, height], [across, up]) = (self.inside(), &self.axes);
        format!(
            "{:.1},{:.1}",
            width * across.share(x),
            height * (1.0 - up.share(y))
        )
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = [f64; 2]>, colour: &str) {
        let places = Vec::from_iter(points.into_iter().map(|point| self.place(point)));
        self.drawn += &format!(
            "<polyline points=\"{}\" stroke=\"{colour}\"/>",
            places.join(" ")
        );
    }

    pub fn dashes(&mut self, from: [f64; 2], to: [f64; 2]) {
        self.drawn += &format!(
            "<path class=\"dashes\" d=\"M{}L{}\"/>",
            self.place(from),
            self.place(to)
        );
    }

    pub fn dots(&mut self, points: impl IntoIterator<Item = [f64; 2]>, colour: &str) {
        let path = String::from_iter(
            points
                .into_iter()
                .map(|point| format!("M{}h0", self.place(point))),
        );
        self.drawn += &format!("<path class=\"dots\" d=\"{path}\" stroke=\"{colour}\"/>");
    }

    /// Fills the room between the axes with the picture at `url`.
    pub fn picture(&mut self, url: &str) {
        let [width, height] = self.inside();
        self.drawn += &format!(
            "<image href=\"{url}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\"/>"
        );
    }

    /// The axes, with their ticks and titles.
    fn frame(&self) -> String {
        let ([width, height], [across, up]) = (self.inside(), &self.axes);
        let mut lines = format!("M0,0V{height}H{width}");
        let mut texts = String::new();
        let room = TICK_ROOM[0].max(widest(&across.ticks(width / TICK_ROOM[0])));
        for (share, label) in across.ticks(width / room) {
            let x = share * width;
            lines += &format!("M{x:.1},{height}v5");
            texts += &format!("<text x=\"{x:.1}\" y=\"{}\">{label}</text>", height + 18.0);
        }
        for (share, label) in up.ticks(steps_up(self.size)) {
            let y = (1.0 - share) * height;
            lines += &format!("M0,{y:.1}h-5");
            texts += &format!(
                "<text class=\"up\" x=\"-8\" y=\"{:.1}\">{label}</text>",
                y + 4.0
            );
        }
        texts += &format!(
            "<text x=\"{}\" y=\"{}\">{}</text><text transform=\"rotate(-90)\" x=\"{}\" y=\"{}\">{}</text>",
            0.5 * width,
            height + BELOW - 6.0,
            escape(&across.title),
            -0.5 * height,
            12.0 - self.left,
            escape(&up.title)
        );
        format!("<path class=\"axes\" d=\"{lines}\"/>{texts}")
    }

    /// What lies beyond the axes is cut off.
    pub fn figure(&self, caption: &str) -> String {
        let ([width, height], caption) = (self.inside(), escape(caption));
        format!(
            "<figure><svg class=\"plot\" viewBox=\"-{} -{MARGIN} {} {}\" role=\"img\" aria-label=\"{caption}\"><svg width=\"{width}\" height=\"{height}\">{}</svg>{}</svg><figcaption>{caption}</figcaption></figure>\n",
            self.left,
            self.size[0],
            self.size[1],
            self.drawn,
            self.frame()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn labels(axis: &Axis) -> Vec<String> {
        axis.ticks(5.0).into_iter().map(|tick| tick.1).collect()
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(
            labels(&Axis::new("", [-0.25, 0.6])),
            ["-0.2", "0", "0.2", "0.4", "0.6"]
        );
        assert_eq!(
            labels(&Axis::new("", [1e9, 2.6e9])),
            ["1.0e9", "1.5e9", "2.0e9", "2.5e9"]
        );
        assert_eq!(labels(&Axis::count("", 1, 2)), ["1", "2"]);
        assert_eq!(
            labels(&Axis::logarithmic("", [2e-4, 0.03])),
            ["1e-4", "0.001", "0.01", "0.1"]
        );
    }

    proptest! {
        #![proptest_config(crate::formats::tests::seeded(500))]

        #[test]
        fn each_label_is_the_value_at_its_tick(low in -9.0..9.0f64, power in -30..30i32, width in -14.0..2.0f64) {
            let low = low * 10f64.powi(power);
            let axis = Axis::new("", [low, low + 10f64.powf(f64::from(power) + width)]);
            let ticks = axis.ticks(5.0);
            prop_assert!((2..=6).contains(&ticks.len()), "{ticks:?}");
            for (share, label) in ticks {
                prop_assert!((axis.share(label.parse().unwrap()) - share).abs() < 0.005, "{label}");
                prop_assert!((-1e-6..1.0 + 1e-6).contains(&share) || width < -9.0);
            }
        }
    }
}
