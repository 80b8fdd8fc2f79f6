//! A user's layer on one file keeps its metadata in the image.

use std::fs;

use tierstack_core::Time;
use tierstack_stack::{Intent, Recipe};
use tierstack_support::{RecordFormat, Superblock};

use super::{IMAGE, Site, image};

#[test]
fn it_is_formatted_only_on_a_new_image_or_by_force() {
    let mut site = Site::new(
        "device.top = { kind = 'own', on = 'disk' }
         device.disk = { kind = 'file', path = 'disk.img', size = '4MiB' }",
    );
    site.registry.add_kind("own", |params| {
        let below = params.below("on")?;
        Ok(Recipe::layer(move |assembly| {
            let superblock = Superblock::new("own", RecordFormat::new(*b"OWNLAYER", 1), &[]);
            let mut device = assembly.device(below)?;
            let (_, ready) = if assembly.is_formatting() {
                superblock.format(&mut device, IMAGE, Time::ZERO)?
            } else {
                superblock.open(&mut device, Time::ZERO)?
            };
            Ok((device, ready))
        }))
    });
    site.open(Intent::OpenOrCreate).unwrap();
    let stored = [&site.read("disk.img")[..4096], &image(1)[4096..]].concat();
    fs::write(site.path("disk.img"), &stored).unwrap();
    site.open(Intent::OpenOrCreate).unwrap();
    assert!(site.read("disk.img") == stored);

    fs::write(site.path("disk.img"), image(1)).unwrap();
    site.assert_refused("the superblock is missing");
    site.open(Intent::ForceFormat).unwrap();
    site.open(Intent::Open).unwrap();
}
