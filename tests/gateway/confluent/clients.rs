//! Other people's registry clients. Each script asserts as it goes.

use std::process::Command;

use super::*;
use crate::harness::{Output, go_program, pypi, repository};

fn run(mut client: Command, subjects: Value) {
    let gateway = project("").start();
    client.args([&gateway.url("admin", "/confluent"), "abc", "abc-token"]);
    Output::of(&mut client, "").expect_code(0);
    assert_eq!(api(&gateway).get("/subjects"), subjects);
}

#[test]
fn franz_gos_client_does_all_that_it_can_do() {
    let Some(program) = go_program("tests/gateway/confluent/franz-go") else {
        return;
    };
    run(
        Command::new(program),
        json!(["abc.moved", "abc.order", "abc.shop/money.proto"]),
    );
}

#[test]
fn confluent_kafkas_client_does_all_that_it_can_do() {
    let packages = [
        "confluent-kafka[avro,json,protobuf]==2.16.2",
        "grpcio-tools==1.86.0",
    ];
    let mut python = pypi(&packages).python();
    python.arg(repository("tests/gateway/confluent/client.py"));
    run(python, json!(["abc.contract", "abc.trips-value"]));
}
