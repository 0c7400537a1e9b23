//! Files from other encoders: libjpeg, libtiff, tifffile, libheif, libjxl and libavif. All hold the
//! picture of `ramp.png`.

use crate::support::*;

fn with(names: &[&str]) -> Desk {
    let desk = Desk::new();
    for name in names.iter().chain(&["ramp.png"]) {
        desk.write(name, fixture(&format!("photos/{name}")));
    }
    desk
}

fn holds(bytes: &[u8], part: impl AsRef<[u8]>) -> bool {
    bytes
        .windows(part.as_ref().len())
        .any(|run| run == part.as_ref())
}

fn tiff(desk: &Desk, name: &str) -> tiff::decoder::Decoder<std::io::Cursor<Vec<u8>>> {
    tiff::decoder::Decoder::new(std::io::Cursor::new(desk.read(name))).unwrap()
}

#[test]
fn every_layout_gives_the_picture() {
    let exact = [
        "planar-tiles.tif",
        "zstd.tif",
        "extra-band.tif",
        "preview-first.tif",
        "fill-order.tif",
        "ramp.jxl",
        "ramp.bmp",
    ];

    let lossy = [
        "three-scans.jpg",
        "arithmetic.jpg",
        "sampled-3x1.jpg",
        "adobe-rgb-channels.jpg",
        "no-end.jpg",
        "no-tables.jpg",
        "ramp.heic",
        "ramp.avif",
        "chroma-422.heic",
        "chroma-444.heic",
        "stream-709.heic",
        "mirrored.avif",
        "layered.avif",
        "padded.jpg",
        "ramp.gif",
    ];

    for (names, levels) in [(&exact[..], 0.0), (&lossy[..], 3.0)] {
        let desk = with(names);
        for name in names {
            let said = desk.run(&format!(
                "transfer {name} --to cool.png --strength 0 -o a.png"
            ));
            let gap = mean_gap(
                &desk.open("a.png").to_rgb8(),
                &desk.open("ramp.png").to_rgb8(),
            );

            assert!(gap <= levels, "{name}: {gap}");
            assert_eq!(
                said.contains("dropped"),
                *name == "extra-band.tif",
                "{name}: {said}"
            );
        }
    }
}

#[test]
fn a_stack_and_a_cut_file_are_refused() {
    let names = [
        "three-scans.jpg",
        "ramp.heic",
        "ramp.avif",
        "ramp.jxl",
        "ramp.bmp",
        "ramp.gif",
        "zstd.tif",
    ];

    let desk = with(&names);
    for name in names {
        let whole = desk.read(name);
        desk.write(name, &whole[..whole.len() * 9 / 10]);
        desk.refuse(&format!("transfer {name} --to cool.png -o a.png"), &[name]);
    }
    with(&["pages.tif"]).refuse(
        "transfer pages.tif --to cool.png -o a.png",
        &["pages.tif", "several pages"],
    );
}

#[test]
fn a_jpeg_cut_short_is_refused_even_with_an_end_marker() {
    let desk = Desk::new();
    desk.save("cut.jpg", example("peaks"));
    let whole = desk.read("cut.jpg");
    for share in [0.5, 0.99] {
        desk.write(
            "cut.jpg",
            [
                &whole[..(share * whole.len() as f64) as usize],
                &[0xff, 0xd9],
            ]
            .concat(),
        );
        desk.refuse("transfer cut.jpg --to cool.png -o a.png", &["cut.jpg"]);
    }
}

#[test]
fn colours_marked_without_a_profile_are_honoured() {
    let desk = with(&["linear.png", "dcf.jpg"]);
    let palette = |name: &str| {
        desk.run(&format!("transfer warm.png --to {name} -o a.png"));
        mean_colour(&desk.open("a.png").to_rgb8())
    };

    let plain = palette("ramp.png");
    assert_colour(palette("linear.png"), plain, 1.5);

    // The same values in Adobe RGB, converted by its published matrix.
    let mut converted = desk.open("ramp.png").to_rgb8();
    for pixel in converted.pixels_mut() {
        let [r, g, b] = pixel.0.map(|level| (f64::from(level) / 255.0).powf(2.2));
        pixel.0 = [1.3983 * r - 0.3983 * g, g, 1.0429 * b - 0.0429 * g]
            .map(|c| (255.0 * (1.055 * c.max(0.0).powf(1.0 / 2.4) - 0.055)).round() as u8);
    }

    desk.save("converted.png", converted);
    let wanted = palette("converted.png");
    assert!((wanted[0] - plain[0]).abs() > 4.0);
    assert_colour(palette("dcf.jpg"), wanted, 2.0);
}

#[test]
fn metadata_follows_the_turn_and_the_thumbnail_goes() {
    let desk = with(&["turned.jpg", "text.png"]);
    assert!(holds(&desk.read("turned.jpg"), "old picture"));
    for name in ["a.jpg", "a.png", "a.tif"] {
        desk.run(&format!("transfer turned.jpg --to cool.png -o {name}"));
        let bytes = desk.read(name);
        assert!(
            holds(&bytes, "owner") && holds(&bytes, "<xmp:Rating>4<"),
            "{name}"
        );

        assert!(!holds(&bytes, "old picture"), "{name}");
        let exif = exif::Reader::new()
            .read_from_container(&mut std::io::Cursor::new(bytes))
            .unwrap();
        let width = exif
            .get_field(exif::Tag::PixelXDimension, exif::In::PRIMARY)
            .unwrap();
        assert_eq!(
            (desk.open(name).width(), width.value.get_uint(0)),
            (40, Some(40))
        );
    }

    // JFIF's unit and two densities.
    assert_eq!(desk.read("a.jpg")[13..18], [1, 0, 200, 0, 100]);
    assert!(holds(&desk.read("a.jpg"), "harbour"));
    assert!(
        desk.run("transfer turned.jpg --to cool.png -o a.webp")
            .contains("IPTC")
    );

    desk.run("transfer text.png --to cool.png -o b.png");
    assert!(
        holds(&desk.read("b.png"), "ramp of colours")
            && holds(&desk.read("b.png"), b"pHYs\0\0\x2e\x23")
    );
}

#[test]
fn nodata_georeferencing_and_highlights_survive() {
    let desk = with(&["geo.tif", "bright.tif"]);
    desk.run("transfer geo.tif bright.tif --to cool.png -o out");
    let scale = tiff(&desk, "out/geo.tif").get_tag_f64_vec(tiff::tags::Tag::ModelPixelScaleTag);
    assert_eq!(scale.unwrap(), [10.0, 10.0, 0.0]);
    for (x, y, pixel) in desk.open("out/geo.tif").to_rgb8().enumerate_pixels() {
        assert_eq!(pixel.0 == [0; 3], x < 9 && y < 6);
    }

    assert!(
        desk.open("out/bright.tif").to_rgb32f()[(1, 1)]
            .0
            .iter()
            .all(|&level| level > 2.0)
    );
}

#[test]
fn webp_stays_lossy_and_obeys_the_quality() {
    let desk = Desk::new();
    desk.save("a.png", example("peaks"));
    let size = |arguments: &str, name: &str| {
        desk.run(&format!("transfer {arguments} --to cool.png -o {name}"));
        desk.read(name).len()
    };

    let lossless = size("a.png", "whole.webp");
    let fine = size("a.png --quality 95", "fine.webp");
    assert!(size("a.png --quality 40", "rough.webp") < fine && 2 * fine < lossless);
    assert!(2 * size("fine.webp", "again.webp") < lossless);
}

#[test]
fn a_folder_names_what_it_skips_and_can_be_entered() {
    let desk = Desk::new();
    desk.write("in/a.heic", fixture("photos/ramp.heic"));
    desk.write("in/sub/b.bmp", fixture("photos/ramp.bmp"));
    desk.write("in/notes.txt", "");
    let said = desk.run("transfer in --to cool.png -o flat");
    assert!(said.contains("notes.txt: skipped") && said.contains("sub: skipped"));
    assert!(desk.path("flat/a.jpg").exists() && !desk.path("flat/sub").exists());
    desk.run("transfer in --to cool.png -o deep --recursive");
    assert!(desk.path("deep/a.jpg").exists() && desk.path("deep/sub/b.png").exists());
}

#[test]
fn premultiplied_colours_are_divided_by_their_alpha() {
    let desk = with(&["premultiplied.avif"]);
    desk.run("transfer premultiplied.avif --to cool.png --strength 0 -o a.png");
    let found = desk.open("a.png");
    assert!(found.to_rgba8().pixels().all(|pixel| pixel[3] == 128));
    assert!(mean_gap(&found.to_rgb8(), &desk.open("ramp.png").to_rgb8()) < 3.0);
}

#[test]
fn a_motion_photos_video_is_named_and_no_longer_promised() {
    let desk = with(&["three-scans.jpg", "ramp.heic"]);
    let xmp = "http://ns.adobe.com/xap/1.0/\0<a GCamera:MotionPhotoVersion=\"1\" GCamera:MotionPhoto=\"1\" xmp:Rating='4'><GCamera:MicroVideoOffset>9</GCamera:MicroVideoOffset></a>";
    let video = b"\0\0\0\x10ftypisom\0\0\0\0";
    let jpeg = desk.read("three-scans.jpg");
    desk.write(
        "a.jpg",
        [
            &jpeg[..2],
            &[0xff, 0xe1, 0, xmp.len() as u8 + 2],
            xmp.as_bytes(),
            &jpeg[2..],
            video,
        ]
        .concat(),
    );
    desk.write(
        "a.heic",
        [&desk.read("ramp.heic")[..], b"\0\0\0\x18mpvd", video].concat(),
    );
    for name in ["a.heic", "a.jpg"] {
        let said = desk.run(&format!("transfer {name} --to cool.png -o b.jpg"));
        assert_eq!(
            said.matches("Motion Photo video was dropped").count(),
            1,
            "{said}"
        );
    }
    assert!(holds(&desk.read("b.jpg"), "<a   xmp:Rating='4'></a>"));
}

/// The fixture's grid of one tile becomes an identity item, and its bit depths a quarter turn.
#[test]
fn a_heif_picture_that_is_derived_from_another_is_that_one_turned() {
    let desk = with(&["ramp.heic"]);
    let mut bytes = desk.read("ramp.heic");
    for (old, new) in [(b"grid\0", b"iden\0"), (b"pixi\0", b"irot\x01")] {
        let place = bytes.windows(5).position(|found| found == old).unwrap();
        bytes[place..][..5].copy_from_slice(new);
    }
    desk.write("derived.heic", bytes);
    let [plain, derived] = ["ramp", "derived"].map(|name| {
        desk.run(&format!(
            "transfer {name}.heic --to cool.png --strength 0 -o a.png"
        ));
        desk.open("a.png")
    });
    // The last row and column take some colour from the tile's padding.
    let [plain, derived] =
        [plain, derived.rotate90()].map(|image| image.crop_imm(0, 0, 39, 23).to_rgb8());
    assert_eq!(largest_gap(&plain, &derived), 0);
}
