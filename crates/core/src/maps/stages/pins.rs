//! Values that many rows share, and that are kept whole.

use crate::numeric::points::Points;

/// Unless ties are split, rows that have `value` in this column get `destination` there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pin {
    pub axis: usize,
    pub value: f64,
    pub destination: f64,
}

pub fn apply(pins: &[Pin], rows: &Points, moved: &mut Points) {
    for pin in pins {
        for (moved, row) in moved.rows_mut().zip(rows.rows()) {
            if row[pin.axis] == pin.value {
                moved[pin.axis] = pin.destination;
            }
        }
    }
}
