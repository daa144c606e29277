//! What compiles as a filter's expression, and what is said of the rest.

use prost::Message;
use prost_types::value::Kind;
use prost_types::{ListValue, Struct, Value};

use crate::collection::Condition;

fn compile_with(text: &str, list: Vec<Value>) -> Result<Option<Condition>, String> {
    let fields = [
        ("list".into(), Kind::ListValue(ListValue { values: list }).into()),
        ("one".into(), (-1).into()),
    ];
    Condition::compile(text, &Struct { fields: fields.into() }.encode_to_vec())
        .map_err(|error| error.to_string())
}

fn compile(text: &str) -> Result<Option<Condition>, String> {
    compile_with(text, vec![1.into(), "x".into()])
}

#[test]
fn a_parameter_stands_for_its_value_or_its_items() {
    assert_eq!(
        compile("a IN (:list) OR _b_2 > :one").unwrap(),
        compile("a IN (+ 1, 'x') OR \"_b_2\" > -1").unwrap()
    );
}

#[test]
fn an_expression_is_valid_up_to_its_limits() {
    let assert_limit = |most: usize, name: &str, compile: &dyn Fn(usize) -> Result<_, String>| {
        assert!(compile(most).is_ok(), "{name}");
        assert!(compile(most + 1).unwrap_err().contains(name), "{name}");
    };
    assert_limit(32, "32 levels", &|levels| {
        compile(&format!("{}a = 1{}", "a OR a AND NOT (".repeat(levels), ")".repeat(levels)))
    });
    assert!(compile(&format!("{}n", "NOT ".repeat(200))).unwrap_err().contains("32 levels"));
    // The parser must not try each of these in two ways.
    assert!(compile(&format!("{},", "NOT (".repeat(32))).is_err());
    assert_limit(1 << 20, "bytes", &|bytes| compile(&"n".repeat(bytes)));
    // Each starts with two symbols, and holds a quote that opens nothing.
    for start in ["n='\" (,) '", "\"'\"=1", "`'`=1", "n=1/* it's */", "n=1-- it's\n"] {
        assert_limit(100_000, "symbols", &|symbols| {
            compile(&format!("{start}{}", " ".repeat(symbols - 2)))
        });
    }
    assert_limit(10_000, "operators", &|operators| {
        compile(&format!("n = 1{}", " OR m".repeat(operators - 1)))
    });
    assert_limit(100_000, "100000 values", &|values| {
        let more = ", 1".repeat(values % 1000);
        compile_with(&format!("n IN (:list{}{more})", ", :list".repeat(99)), vec![1.into(); 1000])
    });
    assert_limit(16 << 20, "16 MiB", &|bytes| {
        let lists = ":list, ".repeat(16);
        let more = "x".repeat(bytes % (1 << 20));
        compile_with(&format!("n IN ({lists}'{more}')"), vec!["x".repeat(1 << 20).into()])
    });
}
