//! Conditions on attributes.

use fastrand::Rng;
use prost_types::value::Kind;
use serde_json::{Value, json};

use crate::filter_cases;
use crate::oracle::{Sql, Vocabulary, assert_reads_agree};
use crate::support::proto::*;
use crate::support::*;

async fn agrees_with_the_oracle(set: &Handle, rng: &mut Rng, words: Vocabulary<'_>) {
    let mut selective = 0;
    for _ in 0..6 {
        let at = [rng.f64() * 90.0, rng.f64() * 90.0];
        let ranking = set.k_nearest(&at, i32::MAX).await;
        for depth in (0..4).cycle().take(60) {
            let sql = Sql::random(rng, words, depth);
            let passes = |point: &Point| sql.truth(point) == Some(true);
            let count = assert_reads_agree(set, sql.filter(rng), &at, &ranking, passes).await;
            selective += usize::from(0 < count && count < ranking.len());
        }
    }
    assert!(selective > 150, "only {selective} filters told points apart");
}

#[tokio::test]
async fn random_filters_agree_with_a_plain_evaluator_on_the_cities() {
    let server = Server::start_with(&["--demo"]);
    let cities = server.collection("cities");
    let all = cities.all().await;
    let words = |rng: &mut Rng, key: Option<&str>| {
        let key = key.unwrap_or(rng.choice(["name", "country", "country", "population"]).unwrap());
        let value = match &rng.choice(&all).unwrap().attributes.as_ref().unwrap().fields[key].kind {
            Some(Kind::StringValue(text)) => json!(text),
            Some(Kind::NumberValue(number)) => json!(number),
            other => panic!("{other:?}"),
        };
        (key.to_owned(), value)
    };
    agrees_with_the_oracle(&cities, &mut Rng::with_seed(1), &words).await;
}

#[tokio::test]
async fn random_filters_agree_with_a_plain_evaluator_on_mixed_types() {
    fn words(rng: &mut Rng, key: Option<&str>) -> (String, Value) {
        let key = key.unwrap_or(rng.choice(["a", "A", "user", "two words", "größe"]).unwrap());
        let value = match rng.u8(..if key == "a" { 3 } else { 10 }) {
            0 | 1 => json!(rng.i32(-40..40)),
            2 => json!(*rng.choice(&[0.0, -0.0, 0.5, -1e300, 1e-300]).unwrap()),
            3 | 4 => json!(rng.bool()),
            5 => Value::Null,
            _ => json!(
                *rng.choice(&[
                    "",
                    "\0",
                    "x",
                    "X",
                    "1",
                    "it's",
                    "é",
                    "long prefix 1",
                    "long prefix 2"
                ])
                .unwrap()
            ),
        };
        (key.into(), value)
    }
    let server = Server::start();
    let rng = &mut Rng::with_seed(2);
    let set = server.create("c", 2, Metric::Manhattan).await;
    // Several trees, with dead rows.
    for count in [6000, 400, 20] {
        let mut random = || {
            let mut attributes = json!({});
            for _ in 0..rng.usize(..6) {
                let (key, value) = words(rng, None);
                attributes[key] = if rng.u8(..20) == 0 { json!([value]) } else { value };
            }
            let bare = point(rng.u32(..20_000), &[rng.u8(..90).into(), rng.u8(..90).into()]);
            if rng.u8(..10) == 0 { bare } else { with(bare, attributes) }
        };
        set.load((0..count).map(|_| random())).await;
    }
    agrees_with_the_oracle(&set, rng, &words).await;
}

#[tokio::test]
async fn every_listed_case_gives_its_answer() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let cases = filter_cases::load();
    set.load(cases.points.iter().map(|(id, its)| with(point(id, &[0.0]), its.clone()))).await;
    for case in &cases.cases {
        let parameters = Some(object(cases.parameters.clone()));
        let passing = set.passing(Filter { parameters, ..expression(&case.expression) }).await;
        case.check(passing.map_err(|status| {
            assert_eq!(status.code(), tonic::Code::InvalidArgument, "{status}");
            status.message().strip_prefix("filter.").unwrap().into()
        }));
    }
}

async fn drivers(server: &Server) -> Handle {
    let set = server.create("c", 1, Metric::Euclidean).await;
    let attributes = [
        json!({"name": "x' OR 'a'='a", "n": 1}),
        json!({"name": "Ann", "n": 9999}),
        json!({"n": "1"}),
    ];
    set.load(
        attributes.into_iter().zip(0..).map(|(attributes, id)| with(point(id, &[0.0]), attributes)),
    )
    .await;
    set
}

#[tokio::test]
async fn long_expressions_work_up_to_limits_that_protect_the_stack() {
    let server = Server::start();
    let set = drivers(&server).await;
    let joined = |count, each: fn(usize) -> String, with| {
        (0..count).map(each).collect::<Vec<_>>().join(with)
    };
    let nested = |levels| {
        format!("{}n = 1{}", "n = 0 OR n = 1 AND NOT (".repeat(levels), ")".repeat(levels))
    };
    for (text, count) in [
        (format!("n IN ({})", joined(10_000, |n| n.to_string(), ", ")), 2),
        (format!("name NOT IN ({})", joined(10_000, |n| format!("'{n:036}'"), ", ")), 2),
        (joined(1000, |n| format!("n = {n}"), " OR "), 1),
        (joined(5000, |n| format!("n != {n}"), " AND "), 1),
        (joined(10_001, |_| "true".into(), " OR "), 3),
        (nested(32), 1),
    ] {
        assert_eq!(set.count(expression(text)).await.unwrap(), count);
    }
    for (text, limit) in [
        (nested(33), "32 levels"),
        ("(".repeat(50_000), "32 levels"),
        (format!("{}n", "NOT ".repeat(9000)), "32 levels"),
        (format!("{}?", "NOT (".repeat(30)), "not supported"),
        (format!("{},", "NOT (".repeat(30)), "Expected"),
        (format!("n{}", " IS NULL".repeat(9999)), "expected a key or a value"),
        (joined(10_002, |_| "true".into(), " OR "), "at most 10000"),
        (format!("n IN ({})", "1,".repeat(400_000)), "at most 100000"),
        ("n".repeat(2 << 20), "at most 1048576"),
    ] {
        assert_invalid(set.count(expression(text)).await, &[limit]);
    }
    let parameters = Some(object(json!({"big": "x".repeat(1 << 20)})));
    let repeated = expression(format!("n IN ({})", joined(9000, |_| ":big".into(), ",")));
    assert_invalid(set.count(Filter { parameters, ..repeated }).await, &["at most 16 MiB"]);
}
