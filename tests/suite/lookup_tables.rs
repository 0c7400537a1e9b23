//! Lookup tables from other programs.

use crate::support::*;
use frbary_nn::{Lut, Photo, Pixels};
use image::{Rgb, RgbImage};

fn cube(text: &str) -> Lut {
    let desk = Desk::new();
    desk.write("a.cube", text);
    Lut::read(&desk.path("a.cube")).unwrap()
}

fn corners(change: impl Fn([f32; 3]) -> [f32; 3]) -> String {
    let row = |node: u8| {
        let [red, green, blue] = change([0, 1, 2].map(|c| f32::from(node >> c & 1)));
        format!("{red} {green} {blue}\n")
    };
    (0..8).map(row).collect()
}

#[test]
fn a_steep_curve_keeps_its_own_length() {
    let steep = |level: f32| level.powf(1.0 / 2.2);
    let curve: String = (0..1021u16)
        .map(|step| format!("{0} {0} {0}\n", steep(f32::from(step) / 1020.0)))
        .collect();
    let alone = cube(&format!("LUT_1D_SIZE 1021\n{curve}"));
    let swapping = corners(|[red, green, blue]| [blue, green, red]);
    let before_table = cube(&format!(
        "LUT_1D_SIZE 1021\nLUT_3D_SIZE 2\n{curve}{swapping}"
    ));
    for level in (0..=255u8).map(|level| f32::from(level) / 255.0) {
        let colour = vec![[level, 0.0, 1.0]];
        assert_near(
            alone.map(colour.clone())[0][0].into(),
            steep(level).into(),
            1e-4,
        );
        assert_near(
            before_table.map(colour)[0][2].into(),
            steep(level).into(),
            1e-4,
        );
    }

    let desk = Desk::new();
    desk.write("steep.cube", format!("LUT_1D_SIZE 1021\n{curve}"));
    desk.save(
        "ramp.png",
        RgbImage::from_fn(256, 4, |x, _| Rgb([x as u8; 3])),
    );
    desk.run("transfer ramp.png --to steep.cube --strength 0.5 --include-borders -o half.png");
    let wanted = recoloured(&desk.open("ramp.png").to_rgb8(), |_, level| {
        0.5 * (level + steep(level))
    });
    assert!(largest_gap(&desk.open("half.png").to_rgb8(), &wanted) <= 1);
}

#[test]
fn video_ranges_are_honoured() {
    let into_video = |level: f64| (64.0 + 876.0 * level) / 1023.0;
    for (keywords, wanted) in [
        ("LUT_IN_VIDEO_RANGE", into_video(0.2)),
        ("LUT_OUT_VIDEO_RANGE", (0.2 * 1023.0 - 64.0) / 876.0),
        ("LUT_IN_VIDEO_RANGE\nLUT_OUT_VIDEO_RANGE", 0.2),
    ] {
        let table = cube(&format!(
            "LUT_3D_SIZE 2\n{keywords}\n{}",
            corners(|node| node)
        ));
        assert_near(table.map(vec![[0.2; 3]])[0][1].into(), wanted, 1e-5);
    }
}

fn hald(level: u32, change: impl Fn([f32; 3]) -> f32) -> RgbImage {
    let side = level * level;
    RgbImage::from_fn(level.pow(3), level.pow(3), |x, y| {
        let node = [0, 1, 2]
            .map(|c| ((y * level.pow(3) + x) / side.pow(c) % side) as f32 / (side - 1) as f32);
        Rgb([(255.0 * change(node)).round() as u8; 3])
    })
}

#[test]
fn black_and_white_tables_are_told_from_gradients_and_stripes() {
    let is_table = |image: RgbImage| {
        let side = image.width() as usize;
        Lut::from_hald(&Photo::from_pixels(side, side, Pixels::Eight(image.into_raw())).unwrap())
            .is_some()
    };
    for level in [4, 8] {
        for mix in [
            [0.2, 0.7, 0.1],
            [0.0, 0.6, 0.4],
            [1.0, 0.0, 0.0],
            [0.0, 1.0, 0.0],
            [0.0, 0.0, 1.0],
            [0.0, 0.2, 0.8],
        ] {
            let film = |node: [f32; 3]| {
                0.5 - 0.5
                    * (std::f32::consts::PI * (0..3).map(|c| mix[c] * node[c]).sum::<f32>()).cos()
            };
            assert!(is_table(hald(level, film)), "{level} {mix:?}");
        }
    }

    let pictures: [fn(f32, f32) -> f32; 6] = [
        |_, _| 0.5,
        |x, _| x,
        |_, y| y,
        |x, y| (x - 0.5).hypot(y - 0.5),
        |x, _| (16.0 * x).floor() % 2.0,
        |x, y| 0.5 + 0.2 * (16.0 * std::f32::consts::PI * x).sin() + 0.2 * y,
    ];
    for (index, picture) in pictures.iter().enumerate() {
        let image = RgbImage::from_fn(512, 512, |x, y| {
            Rgb([(255.0 * picture(x as f32 / 512.0, y as f32 / 512.0)) as u8; 3])
        });
        assert!(!is_table(image), "{index}");
    }
}

#[test]
fn a_guess_is_told_and_a_flag_settles_it() {
    let desk = Desk::new();
    desk.save("green.png", hald(4, |node| node[1]));
    desk.save("steps.png", hald(4, |node| (node[1] * 7.9).floor() % 2.0));
    let run = |words: &str| desk.run(&format!("transfer warm.png -o a.png --to {words}"));
    assert!(run("green.png").contains("Hald table"));
    let greens = RgbImage::from_fn(160, 120, {
        let warm = warm();
        move |x, y| Rgb([warm[(x, y)][1]; 3])
    });
    assert!(largest_gap(&desk.open("a.png").to_rgb8(), &greens) <= 1);
    assert!(!run("green.png --no-hald").contains("Hald table"));
    assert!(mean_gap(&desk.open("a.png").to_rgb8(), &greens) > 20.0);

    assert!(!run("steps.png").contains("Hald table"));
    run("steps.png --hald");
    // Green is 60 in the first row, in the second step, and 75 below, in the third.
    let stepped = desk.open("a.png").to_rgb8();
    assert!(stepped[(0, 0)][0] > 100 && stepped[(0, 22)][0] < 50);
    desk.refuse(
        "transfer warm.png -o a.png --to cool.png --hald",
        &["cool.png", "160 by 120"],
    );
}
