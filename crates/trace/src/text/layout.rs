//! The columns and units of each format that is a plain table.

use tierstack_core::{Op, SECTOR};

use super::flags::Flags;
use crate::options::{Column, Role};
use crate::{Format, TraceOptions};

/// A column that matters.
#[derive(Debug, Clone)]
pub(super) struct Field {
    pub(super) role: Role,
    /// Its name in a header row and in messages.
    pub(super) name: String,
    /// Where it is when no header says.
    pub(super) index: Option<usize>,
}

/// A table format, with the user's overrides applied.
#[derive(Debug, Clone)]
pub(crate) struct TableFormat {
    pub(crate) format: Format,
    pub(super) fields: Vec<Field>,
    /// The format's column names, of which it has a fixed number; empty for a user's mapping.
    pub(super) names: Vec<&'static str>,
    /// Nanoseconds, bytes and bytes.
    pub(super) time_unit: u64,
    pub(super) address_unit: u64,
    pub(super) size_unit: u64,
    pub(super) flags: Flags,
    /// Whether the time unit is the user's.
    pub(super) time_unit_given: bool,
}

pub(super) const US: u64 = 1_000;
const MS: u64 = 1_000_000;
const S: u64 = 1_000_000_000;

impl TableFormat {
    /// The layout of `format`, if it is a table.
    pub(crate) fn of(format: Format, options: &TraceOptions) -> Option<Self> {
        use Flags::{LowBit, One, Scsi, Words};
        const FIVE: &str = "t:time,d:device,a:block,s:blocks,o:flags";
        // Columns are marked `t`ime, `o`peration, `a`ddress, `s`ize, `d`evice and `h`ost.
        let (columns, time_unit, address_unit, size_unit, flags) = match format {
            Format::Msr => (
                "t:Timestamp,h:Hostname,d:DiskNumber,o:Type,a:Offset,s:Size,ResponseTime",
                100,
                1,
                1,
                Words,
            ),
            Format::Spc => ("d:ASU,a:LBA,s:Size,o:Opcode,t:Timestamp", S, SECTOR, 1, Words),
            Format::Disksim => (FIVE, MS, SECTOR, SECTOR, LowBit(Op::Read)),
            Format::Ssdsim | Format::Mqsim => (FIVE, 1, SECTOR, SECTOR, One(Op::Read)),
            Format::DisksimValidate => {
                ("o:type,tag,a:block,s:blocks,service_us,t:gap_us", US, SECTOR, SECTOR, Words)
            }
            Format::Systor => {
                ("t:Timestamp,Response,o:IOType,d:LUN,a:Offset,s:Size", S, 1, 1, Words)
            }
            Format::Fiu => (
                "t:ns,pid,process,a:lba,s:sectors,o:type,h:major,d:minor,md5",
                1,
                SECTOR,
                SECTOR,
                Words,
            ),
            Format::Nexus5 => (
                "a:sector,sectors,s:bytes,o:type,t:queued,dequeued,issued,finished",
                S,
                SECTOR,
                1,
                LowBit(Op::Write),
            ),
            Format::Wpa => {
                ("o:IO Type,t:Init Time (s),s:Size (B),a:Min Offset,d:Disk", S, 1, 1, Words)
            }
            Format::Alibaba => {
                ("d:device_id,o:opcode,a:offset,s:length,t:timestamp", US, 1, 1, Words)
            }
            Format::Tencent => (
                "t:Timestamp,a:Offset,s:Size,o:IOType,d:VolumeID",
                S,
                SECTOR,
                SECTOR,
                One(Op::Write),
            ),
            Format::Diskmon => (
                "index,t:Time,Duration,d:Disk,o:Request,a:Sector,s:Length",
                S,
                SECTOR,
                SECTOR,
                Words,
            ),
            Format::CloudPhysics => ("version,t:time,o:op,s:size,a:lbn", S, SECTOR, 1, Scsi),
            Format::Blkreplay => ("t:start,a:sector,s:length,o:op", S, SECTOR, SECTOR, Words),
            Format::Csv if options.columns.is_some() => ("", 1, 1, 1, Words),
            _ => return None,
        };
        let mut layout = Self {
            format,
            fields: Vec::new(),
            names: Vec::new(),
            time_unit: options.time_unit.map_or(time_unit, |unit| unit.span().as_nanos()),
            address_unit: options.address_unit.map_or(address_unit, |unit| unit.0),
            size_unit: options.size_unit.map_or(size_unit, |unit| unit.0),
            flags: options.write_flag.as_deref().map_or(flags, Flags::given),
            time_unit_given: options.time_unit.is_some(),
        };
        for (index, column) in columns.split_terminator(',').enumerate() {
            let (mark, name) = column.split_once(':').unwrap_or(("", column));
            layout.names.push(name);
            let role = match mark {
                "t" => Role::Time,
                "o" => Role::Op,
                "a" => Role::Offset,
                "s" => Role::Size,
                "d" => Role::Device,
                "h" => Role::Host,
                _ => continue,
            };
            // WPA's users choose and order its columns, so only the header can place them.
            let index = (format != Format::Wpa).then_some(index);
            layout.fields.push(Field { role, name: name.into(), index });
        }
        for (role, column) in options.columns.iter().flat_map(|columns| &columns.0) {
            layout.fields.push(match column {
                Column::Named(name) => Field { role: *role, name: name.clone(), index: None },
                Column::Index(index) => {
                    let name = format!("{role:?}").to_lowercase();
                    Field { role: *role, name, index: Some(*index) }
                }
            });
        }
        Some(layout)
    }
}
