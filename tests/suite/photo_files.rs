//! Photo formats, depths, profiles and metadata, through the binary.

use crate::support::*;
use image::codecs::png::PngEncoder;
use image::{
    ColorType, DynamicImage, ImageDecoder, ImageEncoder, ImageReader, Rgb, RgbImage, Rgba,
    RgbaImage,
};
use tiff::encoder::{TiffEncoder, colortype};
use tiff::tags::Tag;

fn tagged_png(image: &RgbImage, icc: Option<Vec<u8>>, exif: Option<Vec<u8>>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = PngEncoder::new(&mut bytes);
    icc.into_iter()
        .for_each(|icc| encoder.set_icc_profile(icc).unwrap());
    exif.into_iter()
        .for_each(|exif| encoder.set_exif_metadata(exif).unwrap());
    image.write_with_encoder(encoder).unwrap();
    bytes
}

fn profile_of(desk: &Desk, name: &str) -> Option<Vec<u8>> {
    if name.ends_with("tif") {
        return tiff::decoder::Decoder::new(std::io::Cursor::new(desk.read(name)))
            .unwrap()
            .get_tag_u8_vec(Tag::IccProfile)
            .ok();
    }
    ImageReader::open(desk.path(name))
        .unwrap()
        .into_decoder()
        .unwrap()
        .icc_profile()
        .unwrap()
}

#[test]
fn sixteen_bits_stay_sixteen_bits() {
    let desk = Desk::new();
    let deep = DynamicImage::from(image::ImageBuffer::from_fn(90, 70, |x, y| {
        Rgb([20_000 + 301 * x as u16, 9_000 + 457 * y as u16, 31_001])
    }));
    for name in ["deep.png", "deep.tif"] {
        desk.save(name, deep.clone());
        desk.run(&format!(
            "transfer {name} --to cool.png --strength 0 -o same"
        ));

        assert_eq!(desk.open(&format!("same/{name}")), deep);
        desk.run(&format!("transfer {name} --to cool.png -o moved"));
        let moved = desk.open(&format!("moved/{name}"));
        assert!(
            moved
                .as_rgb16()
                .unwrap()
                .iter()
                .filter(|&&level| level % 257 != 0)
                .count()
                > 15_000
        );

        desk.run(&format!("transfer {name} --to cool.png -o narrow.webp"));
        assert!(largest_gap(&desk.open("narrow.webp").to_rgb8(), &moved.to_rgb8()) <= 1);
    }
}

#[test]
fn alpha_is_kept_and_transparent_pixels_do_not_count() {
    let desk = Desk::new();
    let warm = warm();
    let cutout = RgbaImage::from_fn(160, 240, |x, y| {
        if y < 120 {
            Rgba([warm[(x, y)][0], warm[(x, y)][1], warm[(x, y)][2], 200])
        } else {
            Rgba([0, 255, 0, 0])
        }
    });

    desk.save("cutout.png", cutout.clone());
    for name in ["a.png", "a.tif", "a.webp"] {
        desk.run(&format!("transfer cutout.png --to cool.png -o {name}"));
        assert!(
            desk.open(name)
                .to_rgba8()
                .pixels()
                .zip(cutout.pixels())
                .all(|(after, before)| after[3] == before[3])
        );

        assert_colour(
            mean_colour(&desk.open(name).crop_imm(0, 0, 160, 120).to_rgb8()),
            mean_colour(&cool()),
            1.0,
        );
    }
    desk.refuse(
        "transfer cutout.png --to cool.png -o a.jpg",
        &["a.jpg", "transparency"],
    );
}

#[test]
fn a_turned_photo_comes_out_upright_with_its_exif_in_every_format() {
    let desk = Desk::new();
    let field = |tag: exif::Tag, value: exif::Value| exif::Field {
        tag,
        ifd_num: exif::In::PRIMARY,
        value,
    };

    let fields = [
        field(exif::Tag::Orientation, exif::Value::Short(vec![6])),
        field(
            exif::Tag::LensModel,
            exif::Value::Ascii(vec![b"50mm".to_vec()]),
        ),
    ];

    let mut writer = exif::experimental::Writer::new();
    let mut block = std::io::Cursor::new(Vec::new());
    fields.iter().for_each(|field| writer.push_field(field));
    writer.set_jpeg(b"old thumbnail", exif::In::THUMBNAIL);
    writer.write(&mut block, false).unwrap();
    desk.write("0.png", tagged_png(&warm(), None, Some(block.into_inner())));
    for pair in ["0.png", "1.webp", "2.tif", "3.png", "4.jpg", "5.png"].windows(2) {
        desk.run(&format!(
            "transfer {} --to cool.png --strength 0 --quality 100 -o {}",
            pair[0], pair[1]
        ));

        assert!(
            largest_gap(
                &desk.open(pair[1]).to_rgb8(),
                &image::imageops::rotate90(&warm())
            ) <= 4
        );
        let exif = exif::Reader::new()
            .read_from_container(&mut std::io::Cursor::new(desk.read(pair[1])))
            .unwrap();
        let value = |tag: exif::Tag| {
            exif.get_field(tag, exif::In::PRIMARY)
                .map(|field| &field.value)
        };

        assert!(
            matches!(value(exif::Tag::LensModel), Some(exif::Value::Ascii(text)) if text[0] == b"50mm"),
            "{}",
            pair[1]
        );
        assert!(
            exif.fields()
                .all(|field| field.ifd_num == exif::In::PRIMARY)
        );
        assert!(value(exif::Tag::Orientation).is_none_or(|value| value.get_uint(0) == Some(1)));
    }
}

/// sRGB red is (234, 51, 35) in Display P3.
#[test]
fn profiles_are_honoured_in_both_directions_and_kept() {
    let desk = Desk::new();
    let p3 = moxcms::ColorProfile::new_display_p3().encode().unwrap();
    desk.write(
        "p3.png",
        tagged_png(
            &RgbImage::from_pixel(16, 16, Rgb([234, 51, 35])),
            Some(p3.clone()),
            None,
        ),
    );

    desk.run("transfer cool.png --to p3.png -o srgb.png");
    assert_colour(
        mean_colour(&desk.open("srgb.png").to_rgb8()),
        [255.0, 0.0, 0.0],
        2.5,
    );
    assert!(profile_of(&desk, "srgb.png").is_some_and(|icc| icc != p3));
    desk.write("wide.png", tagged_png(&cool(), Some(p3.clone()), None));
    desk.save("red.png", RgbImage::from_pixel(4, 4, Rgb([255, 0, 0])));
    for name in ["a.png", "a.jpg", "a.tif", "a.webp"] {
        desk.run(&format!("transfer wide.png --to red.png -o {name}"));
        assert_colour(
            mean_colour(&desk.open(name).to_rgb8()),
            [234.0, 51.0, 35.0],
            2.5,
        );
        assert_eq!(profile_of(&desk, name).as_ref(), Some(&p3), "{name}");
    }

    desk.run("transfer wide.png --to wide.png -o same.png");
    assert!(largest_gap(&desk.open("same.png").to_rgb8(), &cool()) <= 1);
    desk.write("broken.png", tagged_png(&cool(), Some(vec![7; 200]), None));
    assert!(
        desk.run("transfer broken.png --to warm.png -o a.png")
            .contains("warning: broken.png: its colour profile")
    );
}

#[test]
fn our_tables_give_a_wide_gamut_photo_the_look_that_they_give_an_srgb_one() {
    let desk = Desk::new();
    let (srgb, wide) = (
        moxcms::ColorProfile::new_srgb(),
        moxcms::ColorProfile::new_pro_photo_rgb(),
    );
    let layout = moxcms::Layout::Rgb;
    let widening = srgb
        .create_transform_8bit(layout, &wide, layout, Default::default())
        .unwrap();
    let widened = |image: RgbImage| {
        let mut stored = image.clone();
        widening.transform(&image, &mut stored).unwrap();
        stored
    };
    desk.write(
        "wide.png",
        tagged_png(&widened(cool()), wide.encode().ok(), None),
    );
    for table in ["look.cube", "look.png"] {
        desk.run(&format!(
            "transfer cool.png --to warm.png --no-filter -o plain.png --lut {table}"
        ));
        desk.run(&format!("transfer wide.png --to {table} -o out.png"));
        let wanted = widened(desk.open("plain.png").to_rgb8());
        let gap = mean_gap(&desk.open("out.png").to_rgb8(), &wanted);
        assert!(gap < 1.5, "{table}: {gap}");
    }
}

#[test]
fn previews_in_a_jpeg_are_no_loss_and_a_target_loses_nothing() {
    let desk = Desk::new();
    desk.save("plain.jpg", warm());
    // The second picture is a large thumbnail, or of no stated kind, as a gain map is.
    for (name, kind) in [("camera.jpg", 0x01_0002_u32), ("phone.jpg", 0)] {
        // One field, with the entries of two pictures.
        let mut block = b"MPF\0MM\0*\0\0\0\x08\0\x01\xb0\x02\0\x07".to_vec();
        for word in [32, 26, 0, 0x03_0000, 0, 0, 0, kind, 0, 0, 0] {
            block.extend(word.to_be_bytes());
        }
        let mut file = desk.read("plain.jpg");
        let length = (block.len() as u16 + 2).to_be_bytes();
        file.splice(2..2, [&[0xff, 0xe2], &length, &block[..]].concat());
        desk.write(name, file);
    }
    for (photos, is_told) in [
        ("camera.jpg --to plain.jpg", false),
        ("phone.jpg --to plain.jpg", true),
        ("plain.jpg --to phone.jpg", false),
    ] {
        let said = desk.run(&format!("transfer {photos} -o out.jpg"));
        assert_eq!(said.contains("second picture"), is_told, "{photos}: {said}");
    }
}

#[test]
fn cmyk_and_indexed_files_give_their_colours() {
    let desk = Desk::new();
    let inks = [51, 153, 255, 51].repeat(256);
    for (name, kind) in [
        ("cmyk.jpg", jpeg_encoder::ColorType::Cmyk),
        ("ycck.jpg", jpeg_encoder::ColorType::CmykAsYcck),
    ] {
        jpeg_encoder::Encoder::new_file(desk.path(name), 100)
            .unwrap()
            .encode(&inks, 16, 16, kind)
            .unwrap();
    }

    let tiff =
        |name: &str| TiffEncoder::new(std::fs::File::create(desk.path(name)).unwrap()).unwrap();
    tiff("cmyk.tif")
        .write_image::<colortype::CMYK8>(16, 16, &inks)
        .unwrap();
    let mut indexed = tiff("indexed.tif");
    let mut image = indexed.new_image::<colortype::Gray8>(16, 16).unwrap();
    let colour_map: Vec<u16> = [163, 82, 0]
        .iter()
        .flat_map(|level| (0..256).map(move |index| if index == 9 { level * 257 } else { 0 }))
        .collect();
    image
        .encoder()
        .write_tag(Tag::PhotometricInterpretation, 3u16)
        .unwrap();
    image
        .encoder()
        .write_tag(Tag::ColorMap, &colour_map[..])
        .unwrap();
    image.write_data(&[9; 256]).unwrap();
    for name in ["cmyk.jpg", "ycck.jpg", "cmyk.tif", "indexed.tif"] {
        desk.run(&format!(
            "transfer {name} --to cool.png --strength 0 -o a.png"
        ));

        assert_eq!(desk.open("a.png").color(), ColorType::Rgb8);
        assert_colour(
            mean_colour(&desk.open("a.png").to_rgb8()),
            [163.0, 82.0, 0.0],
            2.0,
        );
    }
}

#[test]
fn a_batch_keeps_names_mends_wrong_extensions_and_finishes_past_a_bad_file() {
    let desk = Desk::new();
    desk.save("warm.jpg", warm());
    desk.write("in/ÉTÉ.JPEG", desk.read("warm.jpg"));
    desk.write("in/really.png.jpg", desk.read("warm.png"));
    desk.write("in/bad.png", "not a picture");
    desk.write("in/notes.txt", "passed over");
    desk.refuse(
        "transfer in --to cool.png -o out",
        &["bad.png", "1 of 3 photos failed"],
    );

    assert!(
        desk.read("out/ÉTÉ.JPEG").starts_with(&[0xff, 0xd8])
            && desk.read("out/really.png.png").starts_with(b"\x89PNG")
    );
    desk.refuse(
        "transfer warm.jpg warm.png --to cool.png -o clash --format png",
        &["warm.png", "two results"],
    );

    assert!(!desk.path("clash").exists());
    desk.refuse(
        "transfer warm.png --to cool.png -o .",
        &["never overwritten"],
    );
    desk.refuse(
        "transfer warm.png --to cool.png -o a.jpg --lut cool.png",
        &["never overwritten"],
    );
    assert_eq!(desk.open("warm.png").to_rgb8(), warm());
}

#[test]
fn truncated_huge_and_raw_files_say_what_is_wrong() {
    let desk = Desk::new();
    for name in ["cut.jpg", "cut.png", "cut.tif", "cut.webp"] {
        desk.save(name, warm());
        let whole = desk.read(name);
        for keep in [20, whole.len() / 2, whole.len() * 19 / 20] {
            desk.write(name, &whole[..keep]);
            desk.refuse(
                &format!("transfer {name} --to cool.png -o a.png"),
                &[name, "truncated"],
            );
        }
    }

    desk.save("huge.jpg", warm());
    let mut huge = desk.read("huge.jpg");
    let frame = huge
        .windows(2)
        .position(|marker| marker == [0xff, 0xc0])
        .unwrap();
    huge[frame + 5..frame + 9].fill(0xf0);
    for (name, content, expected) in [
        ("huge.jpg", &huge[..], "limit of 500 megapixels"),
        ("a.NEF", b"MM\0*........", "RAW developer"),
        ("phone.jpg", b"\0\0\0\x18ftypheic....", "damaged"),
    ] {
        desk.write(name, content);
        desk.refuse(
            &format!("transfer {name} --to cool.png -o a.png"),
            &[name, expected],
        );
    }
}
