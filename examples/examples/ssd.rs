//! Assembles NAND and an FTL in code, writes to it, and rebuilds the map from the flash.

use tierstack_core::{BlockDevice, Payload, Result, Size, Time, WriteFlags};
use tierstack_devices::{Nand, NandConfig};
use tierstack_ftl::{Ftl, FtlConfig};

fn main() -> Result<()> {
    let mut flash = NandConfig::mlc();
    (flash.geometry.channels, flash.geometry.blocks_per_plane) = (4, 64);
    let (mut ssd, start) = Ftl::format(Nand::new(flash)?, FtlConfig::default(), Time::ZERO)?;
    println!("an SSD of {}", Size(ssd.info().capacity));

    // Four pages go to four channels, so they take as long as one.
    let data = Payload::from(vec![0xab; 4 * 8192]);
    let written = ssd.write(start, 0, data.clone(), WriteFlags::NONE)?;
    println!("writing {} took {}", Size(data.len()), written - start);

    let (mut ssd, ready) = Ftl::open(ssd.into_inner(), FtlConfig::default(), written)?;
    let (found, read) = ssd.read(ready, 0, data.len())?;
    assert_eq!(found, data);
    println!("recovery took {}, and reading the data back {}", ready - written, read - ready);
    Ok(())
}
