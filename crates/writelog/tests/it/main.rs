//! The write log on emulated devices.

mod cleaning;
mod crashes;
mod overload;
mod recovery;
mod requests;

use tierstack_core::{BlockDevice, Event, KIB, MIB, Metered, Payload, Span, Time, WriteFlags};
use tierstack_devices::{Hdd, HddConfig, Mems, MemsConfig, Ram, RamConfig};
use tierstack_support::Rng;
use tierstack_writelog::{WriteLog, WriteLogConfig};

const BLOCK: u64 = 8 * KIB;

fn config(change: impl FnOnce(&mut WriteLogConfig)) -> WriteLogConfig {
    let mut config = WriteLogConfig::default();
    change(&mut config);
    config
}

fn ram(size: u64) -> Ram {
    Ram::new(RamConfig::new(size)).unwrap()
}

fn mems() -> Mems {
    Mems::new(MemsConfig::preset("g2").unwrap()).unwrap()
}

fn disk(preset: &str) -> Hdd {
    Hdd::new(HddConfig::preset(preset).unwrap()).unwrap()
}

type Log<F, S> = WriteLog<Metered<F>, Metered<S>>;

/// Issues each request when the one before has completed.
struct Host<D> {
    device: D,
    now: Time,
    rng: Rng,
}

impl<F: BlockDevice, S: BlockDevice> Host<Log<F, S>> {
    fn of_log(fast: F, slow: S, config: WriteLogConfig) -> Self {
        let (fast, slow) = (Metered::new("fast", fast), Metered::new("slow", slow));
        let (log, now) = WriteLog::format(fast, slow, config, Time::ZERO).unwrap();
        let mut host = Self { now, ..Self::new(log) };
        host.notify(Event::ResetMetrics);
        host
    }

    fn reopen(self, config: WriteLogConfig) -> Self {
        let (fast, slow) = self.device.into_inner();
        let (device, now) = WriteLog::open(fast, slow, config, self.now).unwrap();
        Self { device, now, ..self }
    }

    /// A figure of `fast`, `slow` or `write-log`.
    fn count(&self, device: &str, key: &str) -> u64 {
        self.device.metrics(self.now).device(device).unwrap().count(key).unwrap()
    }

    fn figure(&self, key: &str) -> u64 {
        self.count("write-log", key)
    }
}

/// The paper's devices, with a log of 8 MiB.
fn paper(change: impl FnOnce(&mut WriteLogConfig)) -> Host<Log<Mems, Hdd>> {
    let mut config = config(change);
    config.capacity = Some(8 * MIB);
    Host::of_log(mems(), disk("atlas10k"), config)
}

impl<D: BlockDevice> Host<D> {
    fn new(device: D) -> Self {
        Self { device, now: Time::ZERO, rng: Rng::new(1) }
    }

    /// Makes a request, and gives its latency.
    fn issue(&mut self, request: impl FnOnce(&mut D, Time) -> Time) -> Span {
        let start = self.now;
        self.device.advance(start).unwrap();
        self.now = request(&mut self.device, start);
        self.now - start
    }

    fn write(&mut self, offset: u64, data: Payload) -> Span {
        self.issue(|device, now| device.write(now, offset, data, WriteFlags::NONE).unwrap())
    }

    fn random_block(&mut self) -> u64 {
        self.rng.below(self.device.info().capacity / BLOCK) * BLOCK
    }

    fn write_anywhere(&mut self) -> Span {
        let offset = self.random_block();
        self.write(offset, Payload::zeroes(BLOCK))
    }

    fn read(&mut self, offset: u64, len: u64) -> Payload {
        self.device.advance(self.now).unwrap();
        let data;
        (data, self.now) = self.device.read(self.now, offset, len).unwrap();
        data
    }

    fn flush(&mut self) {
        self.issue(|device, now| device.flush(now).unwrap());
    }

    fn notify(&mut self, event: Event) {
        self.issue(|device, now| device.notify(now, event).unwrap());
    }

    fn idle(&mut self, span: Span) {
        self.issue(|_, now| now + span);
        self.device.advance(self.now).unwrap();
    }
}
