//! Tests of [`Registry`] writes and reloads, on a SQLite store.

use gts_gateway_id::Id;
use gts_gateway_schema::{Definition, Mode};
use serde_json::json;

use crate::transaction::Registered;
use crate::*;

fn capped(name: &str, maximum: u64) -> Definition {
    let document = json!({ "$id": format!("gts.x.shop._.{name}~"), "properties": { "n": { "maximum": maximum } } });
    Definition::from_json(document).unwrap().unwrap()
}

async fn open(folder: &tempfile::TempDir) -> Arc<Registry> {
    let (mut config, mut faults) = (RegistryConfig::default(), Faults::default());
    config.set_default_store(folder.path());
    let registry = Registry::open(&config, &mut faults).await;
    assert_eq!(faults, Faults::default());
    registry
}

async fn register(
    registry: &Arc<Registry>,
    definitions: Vec<Definition>,
) -> Result<Registered, WriteError> {
    registry
        .write(WriteOptions::default(), move |transaction| {
            transaction.register(definitions.clone(), OnFault::AsConfigured)
        })
        .await
}

#[tokio::test]
async fn one_more_registration_compiles_nothing_else_again() {
    let folder = tempfile::tempdir().unwrap();
    let registry = open(&folder).await;
    let mut definitions: Vec<_> = (0..50)
        .map(|number| capped(&format!("base.v1~abc.app._.t{number}.v1.0"), 5))
        .collect();
    definitions.push(capped("base.v1", 10));
    register(&registry, definitions).await.unwrap();
    let before = registry.catalog();

    register(&registry, vec![capped("base.v1~abc.app._.t7.v1.1", 6)])
        .await
        .unwrap();
    let after = registry.catalog();
    let shared = before
        .types()
        .filter(|known| Arc::ptr_eq(known, after.get(known.id().as_id()).unwrap()));
    assert_eq!((shared.count(), after.types().count()), (51, 52));
}

#[tokio::test]
async fn a_refused_write_leaves_none_of_its_parts() {
    let folder = tempfile::tempdir().unwrap();
    let registry = open(&folder).await;
    let written = registry.write(WriteOptions::default(), |transaction| {
        transaction.put("note".to_owned(), json!(1));
        transaction.register(vec![capped("order.v1.0", 10)], OnFault::AsConfigured)?;
        transaction.register(vec![capped("order.v1.1", 5)], OnFault::AsConfigured)
    });
    assert!(matches!(
        written.await,
        Err(WriteError::Incompatible { .. })
    ));
    for state in [registry.current(), open(&folder).await.current()] {
        assert_eq!((state.entities().count(), state.record("note")), (0, None));
    }
}

#[tokio::test]
async fn a_write_between_a_reload_and_its_commit_is_kept() {
    let folder = tempfile::tempdir().unwrap();
    let registry = open(&folder).await;
    let staged = registry.reload(&RegistryConfig::default()).unwrap();
    register(&registry, vec![capped("order.v1.0", 10)])
        .await
        .unwrap();
    assert_eq!(registry.commit(staged).types().count(), 1);
    register(&registry, vec![capped("order.v1.1", 10)])
        .await
        .unwrap();
}

#[tokio::test]
async fn a_family_is_tightened_only_to_a_mode_that_it_meets_and_never_below_the_configured_one() {
    let folder = tempfile::tempdir().unwrap();
    let registry = open(&folder).await;
    register(
        &registry,
        vec![
            capped("a.v1.0", 10),
            capped("b.v1.0", 10),
            capped("b.v1.1", 20),
        ],
    )
    .await
    .unwrap();
    let tighten = |id: &'static str, mode| {
        registry.write(WriteOptions::default(), move |transaction| {
            transaction.tighten(Id::parse(id).unwrap(), mode)
        })
    };
    assert!(matches!(
        tighten("gts.x.shop._.b.v1~", Mode::Full).await,
        Err(WriteError::Incompatible { .. })
    ));
    tighten("gts.x.shop._.a.v1~", Mode::Forward).await.unwrap();

    let reopened = open(&folder).await;
    for (maximum, passes) in [(5, false), (20, false), (10, true)] {
        assert_eq!(
            register(&reopened, vec![capped("a.v1.1", maximum)])
                .await
                .is_ok(),
            passes
        );
    }
}
