//! What a stabiliser found, in words.

use super::{Lock, Steadied};

/// A lock that moves a frame by more levels than this is more likely undoing a fade than a drift.
const SUSPICIOUS: f32 = 50.0;

impl Steadied {
    /// A few frames that show the result, in order: the most changed, and others from all through the clip.
    #[doc(hidden)]
    pub fn telling_frames(&self) -> Vec<usize> {
        let last = self.sizes.len() - 1;
        let mut frames = vec![self.largest().0, last / 6, last / 2, 5 * last / 6];
        frames.sort_unstable();
        frames.dedup();
        frames
    }

    fn largest(&self) -> (usize, f32) {
        let sizes = self.sizes.iter().copied().enumerate();
        sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }

    /// What could make the result other than was meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let count = self.sizes.len();
        let (frame, size) = self.largest();
        if self.options.lock.is_some() && size > SUSPICIOUS {
            warnings.push(format!("the lock changes frame {frame} by {size:.0} levels; it undoes fades and changes of light too"));
        }
        if let (Some(Lock::Frame(given)), 2..) = (self.options.lock, self.shots.len()) {
            warnings.push(format!(
                "only its own shot is held to frame {given}, and the others to their first frames"
            ));
        }
        if !self.unmatched.is_empty() {
            warnings.push(format!(
                "the shots from frames {} do not show the picture, and are held to their first frames",
                listed(self.unmatched.iter().copied())
            ));
        }
        if self.shots.len() > 1 && 3 * self.shots.len() > count {
            warnings.push("most frames share too little with the next to be compared, and were left as they are".into());
        }
        warnings
    }
}

/// `count` and `noun`, with its plural.
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first few of some frames' numbers.
fn listed(frames: impl ExactSizeIterator<Item = usize>) -> String {
    let more = if frames.len() > 8 { ", ..." } else { "" };
    Vec::from_iter(frames.take(8).map(|frame| frame.to_string())).join(", ") + more
}

impl std::fmt::Display for Steadied {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            out,
            "{} in {}",
            counted(self.sizes.len(), "frame"),
            counted(self.shots.len(), "shot")
        )?;
        if self.shots.len() > 1 {
            write!(
                out,
                " (cut at {})",
                listed(self.shots[1..].iter().map(|shot| shot.start))
            )?;
        }
        let corrections = self.corrections.iter();
        let patchy = corrections.filter(|change| change.gains.is_some()).count();
        if self.options.lock.is_none() {
            match self.flickering {
                0 if patchy > 0 => {}
                0 => write!(out, "; no flicker")?,
                count => write!(out, "; flicker in {}", counted(count, "frame"))?,
            }
        }
        if patchy > 0 {
            write!(out, "; flicker in parts of {}", counted(patchy, "frame"))?;
        }
        if self.held_back > 0 {
            write!(
                out,
                "; held back in {}, which it would have made rougher",
                counted(self.held_back, "frame")
            )?;
        }
        if !self.lone.is_empty() {
            write!(
                out,
                "; {} ({})",
                counted(self.lone.len(), "lone bad frame"),
                listed(self.lone.iter().copied())
            )?;
        }
        let (frame, size) = self.largest();
        match size {
            0.0 => write!(out, "; nothing was changed"),
            _ => write!(
                out,
                "; the largest change is {size:.1} levels of 255, in frame {frame}"
            ),
        }
    }
}
