use tierstack_stack::{Blueprint, Registry, StackFile};
use tierstack_support::Rng;
use tierstack_testkit::{Conformance, CrashTest, PropertyTest, soak_factor};

use crate::{parse, reference_stacks};

fn conforms(name: &str, file: &StackFile) {
    let registry = Registry::default();
    Blueprint::new(file, &registry).and_then(|blueprint| blueprint.simulate()).map(drop).unwrap();
    let mut suite = Conformance::default();
    suite.properties.cases /= 4;
    suite.crashes.cuts /= 2;
    let miniature = Blueprint::miniature(file, &registry).unwrap();
    suite.run(miniature.subject()).unwrap_or_else(|failure| panic!("{name}: {failure}"));
}

#[test]
fn every_built_in_stack_conforms() {
    let registry = Registry::default();
    for stack in registry.stacks() {
        assert!(!stack.summary().is_empty(), "{}", stack.name);
        conforms(stack.name, &StackFile::load(stack.name, &registry).unwrap());
    }
}

#[test]
fn every_reference_stack_conforms() {
    for path in reference_stacks() {
        conforms(&path.to_string_lossy(), &StackFile::load(&path, &Registry::default()).unwrap());
    }
}

/// Adds a random device to `text`, with at most `depth` layers in a row, and returns its name.
fn compose(rng: &mut Rng, depth: u32, text: &mut String) -> String {
    const MEDIA: [&str; 5] = [
        "kind = 'ram', size = '4MiB'",
        "kind = 'ram', size = '2MiB', latency = '30us', rate = '1GB/s'",
        "kind = 'pram'",
        "kind = 'mems'",
        "kind = 'hdd', preset = 'cheetah9lp'",
    ];
    const CACHES: [&str; 3] =
        ["", ", backup = 'capacitor'", ", backup = 'battery', policy = 'idle'"];
    const PAIRS: [&str; 5] = [
        "'write-log'",
        "'write-log', victim = 'least-live', bypass = '16KiB'",
        "'hot-tier'",
        "'buffer-pool'",
        "'extended-disk'",
    ];
    let pick =
        |rng: &mut Rng, choices: &[&'static str]| choices[rng.below(choices.len() as u64) as usize];
    let keys = match if depth == 0 { rng.below(3) } else { 2 + rng.below(7) } {
        0 | 1 => pick(rng, &MEDIA).to_owned(),
        2 => {
            let nand = format!("nand{}", text.len());
            *text +=
                &format!("device.{nand} = {{ kind = 'nand', preset = 'slc', channels = 2 }}\n");
            format!("kind = 'ftl', on = '{nand}'")
        }
        3 | 4 => format!(
            "kind = 'dirty-cache', on = '{}'{}",
            compose(rng, depth - 1, text),
            pick(rng, &CACHES)
        ),
        _ => {
            let [fast, slow] = [(); 2].map(|()| {
                let depth = rng.below(depth.into()) as u32;
                compose(rng, depth, text)
            });
            format!("fast = '{fast}', slow = '{slow}', kind = {}", pick(rng, &PAIRS))
        }
    };
    let name = format!("device{}", text.len());
    *text += &format!("device.{name} = {{ {keys} }}\n");
    name
}

#[test]
fn randomly_composed_stacks_survive_power_cuts() {
    let first_seed = PropertyTest::default().seed * 1_000_000;
    for seed in first_seed..first_seed + 40 * soak_factor() {
        let mut text = String::from("version = 1\n");
        compose(&mut Rng::new(seed), 3, &mut text);
        let miniature = Blueprint::miniature(&parse(&text).unwrap(), &Registry::default()).unwrap();
        let mut test = CrashTest::new(60);
        test.seed = seed;
        if let Some((cuts, violation)) = test.run(miniature.subject()).violations.first() {
            panic!("{violation}\nwith --seed {seed} --cuts {cuts} on\n{text}");
        }
    }
}

#[test]
fn ruins_under_a_broken_promise_are_not_blamed_on_the_next_format() {
    let mut text = String::from("version = 1\n");
    // An extended disk between two capacitors, one of which cannot save after an I/O error.
    compose(&mut Rng::new(1_000_059), 3, &mut text);
    assert!(text.matches("capacitor").count() == 2 && text.contains("extended-disk"), "{text}");
    let miniature = Blueprint::miniature(&parse(&text).unwrap(), &Registry::default()).unwrap();
    let mut test = CrashTest::new(60);
    test.seed = 1_000_059;
    test.run(miniature.subject()).assert_clean();
}
