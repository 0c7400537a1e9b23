//! A model in words, or as JSON.

use frbary_nn::{Engine, Model};

pub fn describe(model: &Model, json: bool, engine: &Engine) -> String {
    let provenance = model.provenance();
    let moments = model.moments(engine);
    let bounds = model.bounds();
    let dim = model.dim();
    if json {
        let mut description = model.describe();
        // Only the first version has no check.
        description["format_version"] = model
            .verdict()
            .map_or(1, |_| frbary_nn::formats::MODEL_VERSION)
            .into();
        description["mean"] = moments.mean().into();
        description["covariance"] = moments.covariance().chunks(dim).collect();
        return format!("{description:#}\n");
    }

    let kind = provenance
        .space
        .map_or(format!("{dim} dimensions"), |space| {
            format!("colours in {space:?}")
        });
    let outcome = if provenance.converged {
        "converged"
    } else {
        "NOT converged"
    };

    let check = model
        .verdict()
        .map_or(String::new(), |verdict| format!("\n{verdict}"));
    let mut text = format!("{:?} model, {kind}", model.method()).to_lowercase();
    text += &format!(
        "\n{outcome} after {} steps, seed {}{check}\n\naxis {:>16} {:>16} {:>16} {:>16}\n",
        provenance.iterations, provenance.seed, "mean", "deviation", "from", "to"
    );

    for axis in 0..dim {
        let deviation = moments.covariance()[axis * (dim + 1)].sqrt();
        text += &format!(
            "{:>4} {:>16} {:>16} {:>16} {:>16}{}\n",
            axis + 1,
            figure(moments.mean()[axis]),
            figure(deviation),
            figure(bounds.lower[axis]),
            figure(bounds.upper[axis]),
            model
                .columns()
                .get(axis)
                .map_or(String::new(), |name| format!(
                    "  {}",
                    name.replace('\n', " ")
                ))
        );
    }
    text += &format!("\nweight {:>14}  input\n", "W2 distance");
    for input in &provenance.inputs {
        text += &format!(
            "{:.4} {:>14}  {}\n",
            input.weight,
            input.distance.map_or("-".into(), figure),
            input.name.replace('\n', " ")
        );
    }
    super::Console::printable(&text)
}

fn figure(value: f64) -> String {
    if value == 0.0 || (1e-3..1e10).contains(&value.abs()) {
        format!("{value:.4}")
    } else {
        format!("{value:.3e}")
    }
}
