//! Lightroom profiles, and the size and colour space of written tables.

use crate::support::*;
use frbary_nn::Lut;

/// Python packed it by the rules of the DNG SDK. It has 2 nodes a side in sRGB, and takes `(r, g, b)` to `(b, r, g / 2)`.
const TURNING: &str = "71000OcImwBRLy1{X$/w/i]evv6l5lXF)e%9!%w8rY?hl`cSVS]?tuKpZpT21L-00C%Qlc";

fn profile(settings: &str) -> String {
    format!(
        "<x:xmpmeta xmlns:x='adobe:ns:meta/'><Description xmlns:c='http://ns.adobe.com/camera-raw-settings/1.0/' {settings}/></x:xmpmeta>"
    )
}

fn turning(more: &str) -> Desk {
    let desk = Desk::new();
    desk.write(
        "turn.xmp",
        profile(&format!("c:RGBTable='A' c:Table_A=\"{TURNING}\" {more}")),
    );
    desk
}

#[test]
fn a_profile_is_read_with_its_amount_and_what_else_it_does_is_named() {
    for (more, wanted) in [
        ("", [0.8, 0.2, 0.2]),
        ("c:RGBTableAmount='0.5'", [0.5, 0.3, 0.5]),
    ] {
        let found = Lut::read(&turning(more).path("turn.xmp"))
            .unwrap()
            .map(vec![[0.2, 0.4, 0.8]]);
        assert_colour(found[0].map(f64::from), wanted, 1e-3);
    }
    let desk = turning("c:Clarity2012='+20' c:Dehaze='0'");
    let said = desk.run("transfer warm.png --to turn.xmp -o out.png");
    assert!(said.contains("and not Clarity2012, so"), "{said}");
}

#[test]
fn a_written_profile_has_the_bytes_that_the_format_prescribes() {
    let desk = turning("");
    let (name, escaped) = MARKUP;
    desk.run(&format!(
        "transfer warm.png --to turn.xmp -o out.png --lut {name}.xmp --lut-size 2"
    ));
    let text = desk.text(&format!("{name}.xmp"));
    assert!(
        text.contains("crs:RGBTable=\"B2859C32CC4020F98930156913B17E33\"")
            && text.contains(&format!(">{escaped}<")),
        "{text}"
    );
}

#[test]
fn a_look_is_the_same_through_a_profile_in_any_space() {
    let desk = Desk::new();
    desk.save("photo.png", example("peaks"));
    desk.save("target.png", example("dandelions"));
    for space in ["srgb", "adobe-rgb", "display-p3", "prophoto", "rec2020"] {
        desk.run(&format!("transfer photo.png --to target.png --natural -o direct.png --lightroom --lut-space {space}"));
        let said = desk.run("transfer photo.png --to direct.xmp -o again.png");
        let [direct, again] = ["direct.png", "again.png"].map(|name| desk.open(name).to_rgb8());
        assert!(
            mean_gap(&direct, &again) < 0.6 && !said.contains("warning"),
            "{space}: {said}"
        );
        assert!(mean_gap(&direct, &example("peaks")) > 5.0);
    }
}

/// Grey of 0.25 in ProPhoto is 0.318 in sRGB. Halved there, it is 0.119 in ProPhoto.
#[test]
fn a_table_takes_the_size_and_the_space_that_are_asked_for() {
    let desk = Desk::new();
    desk.write("half.cube", "LUT_1D_SIZE 2\n0 0 0\n0.5 0.5 0.5\n");
    desk.run("transfer warm.png --to half.cube -o out.png --lut wide.cube --lut-size 5 --lut-space prophoto");
    assert!(
        desk.text("wide.cube")
            .starts_with("# Made by frbary-nn for ProPhoto RGB\nLUT_3D_SIZE 5\n")
    );
    let found = Lut::read(&desk.path("wide.cube"))
        .unwrap()
        .map(vec![[0.25; 3]]);
    assert_colour(found[0].map(f64::from), [0.1192; 3], 1e-3);
    desk.run("transfer warm.png --to half.cube -o out.png --lut hald.png --lut-size 16");
    assert_eq!(desk.open("hald.png").width(), 64);
    for (file, size, cause) in [
        ("a.xmp", 33, "2 to 32"),
        ("a.png", 33, "a square"),
        ("a.cube", 1, "2 to 129"),
    ] {
        desk.refuse(
            &format!("transfer warm.png --to half.cube -o none.png --lut {file} --lut-size {size}"),
            &[file, cause],
        );
    }
    assert!(!desk.path("none.png").exists());
}

#[test]
fn a_preset_or_a_damaged_profile_is_refused() {
    let desk = Desk::new();
    let with = |table: &str| profile(&format!("c:RGBTable='A' c:Table_A=\"{table}\""));
    for (text, cause) in [
        (profile("c:Exposure2012='1'"), "no RGB table"),
        (with(&TURNING[..30]), "damaged"),
        (with(""), "damaged"),
        ("<open".into(), "not XMP"),
    ] {
        desk.write("bad.xmp", text);
        desk.refuse(
            "transfer warm.png --to bad.xmp -o out.png",
            &["bad.xmp", cause],
        );
    }
}
