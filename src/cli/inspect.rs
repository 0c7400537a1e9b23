//! A model in words, or as JSON.

use crate::{Engine, Gaps, Model};

pub fn json(model: &Model, version: u32, engine: &Engine) -> String {
    let moments = model.moments(engine);
    let mut description = model.describe();
    description["format_version"] = version.into();
    description["mean"] = moments.mean().into();
    description["covariance"] = moments.covariance().chunks(model.dim()).collect();
    format!("{description:#}\n")
}

pub fn describe(model: &Model, engine: &Engine) -> String {
    let provenance = model.provenance();
    let moments = model.moments(engine);
    let bounds = model.bounds();
    let dim = model.dim();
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

    let checks = model
        .verdict()
        .map(ToString::to_string)
        .into_iter()
        .chain(model.describe_maps())
        .chain(model.too_few_rows().map(String::from));
    let check: String = checks.map(|line| format!("\n{line}")).collect();
    let mut text = match model.check_density() {
        Ok(()) => format!("{:?} model, {kind}", model.method()).to_lowercase(),
        Err(_) => format!("maps only, {kind}"),
    };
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
    text += &format!(
        "\nweight {:>14} {:>10} {:>6} {:>6}  input\n",
        "W2 distance", "gap before", "after", "noise"
    );
    for (index, input) in provenance.inputs.iter().enumerate() {
        let gaps = model.map_verdict(index).and_then(|verdict| verdict.gaps);
        let gap =
            |pick: fn(Gaps) -> f64| gaps.map_or("-".into(), |gaps| format!("{:.3}", pick(gaps)));
        text += &format!(
            "{:.4} {:>14} {:>10} {:>6} {:>6}  {}\n",
            input.weight,
            input.distance.map_or("-".into(), figure),
            gap(|gaps| gaps.before),
            gap(|gaps| gaps.after),
            gap(|gaps| gaps.noise_floor),
            input.name.replace('\n', " ")
        );
    }
    if !model.parts().is_empty() {
        text += "\n share inputs  converged  part\n";
    }
    for part in model.parts() {
        let own = part.model.provenance();
        text += &format!(
            "{:.4} {:>6} {:>10}  {}\n",
            part.share,
            own.inputs.len(),
            if own.converged { "yes" } else { "NO" },
            if part.name.is_empty() {
                "(the other rows)".into()
            } else {
                part.name.replace('\n', " ")
            }
        );
    }
    if let Some(shares) = model.shares() {
        text += "\neach input's share of each cluster\n";
        for (input, shares) in provenance.inputs.iter().zip(shares.rows()) {
            text.extend(shares.iter().map(|share| format!("{share:.3} ")));
            text += &format!(" {}\n", input.name.replace('\n', " "));
        }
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
