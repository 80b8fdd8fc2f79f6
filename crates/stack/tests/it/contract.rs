use tierstack_stack::{Blueprint, Registry, StackFile};
use tierstack_testkit::Conformance;

use crate::reference_stacks;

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
fn every_reference_stack_whose_kinds_exist_conforms() {
    let registry = Registry::default();
    for path in reference_stacks() {
        let file = StackFile::load(&path, &registry).unwrap();
        match Blueprint::new(&file, &registry) {
            Err(error) if error.to_string().contains("unknown kind") => {}
            _ => conforms(&path.to_string_lossy(), &file),
        }
    }
}
