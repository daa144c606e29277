//! Filters that are valid but probably mistaken.

use serde_json::json;

use crate::support::proto::*;
use crate::support::*;

async fn count(set: &Handle, filter: Filter) -> (i64, Vec<String>) {
    let request =
        CountRequest { collection: set.name.clone(), filter: Some(filter), min_revision: 0 };
    let response = set.client.clone().count(request).await.unwrap();
    (response.get_ref().count, warnings(response.metadata()))
}

async fn hotels(server: &Server) -> Handle {
    let set = server.create("hotels", 2, Metric::Haversine).await;
    let attributes = json!({"tags": ["wifi", "pool"], "car": {"seats": 4}, "day": "2026-01-01"});
    set.load([with(point("a", &[1.0, 1.0]), attributes), point("b", &[11.0, 1.0])]).await;
    set
}

#[tokio::test]
async fn a_mistaken_filter_is_answered_as_written_with_what_was_probably_meant() {
    let server = Server::start_with(&["--demo"]);
    let cities = server.collection("cities");
    let hotels = hotels(&server).await;
    let square = |x: f64| [x, 0.0, x + 2.0, 0.0, x + 2.0, 2.0, x, 2.0];
    let long_way = [175.0, 0.0, -175.0, 0.0, -175.0, 5.0, 175.0, 5.0];
    let polar = [0.0, 80.0, 90.0, 80.0, 180.0, 80.0, -90.0, 80.0];
    for (set, filter, expected, advice) in [
        (&cities, expression("Country = 'FR'"), 0, "did you mean country?"),
        (&cities, expression("popualtion IS NOT NULL"), 0, "did you mean population?"),
        (&cities, expression("population > '100'"), 0, "holds numbers"),
        (&cities, expression("'FR' = ANY(country)"), 0, "never holds a list"),
        (&hotels, expression("tags = 'wifi'"), 0, "= ANY(tags)"),
        (&hotels, expression("\"car.seats\" > 3"), 0, "did you mean car.seats?"),
        (&hotels, expression("id != 'a'"), 0, "write id()"),
        (&hotels, expression("id() = 7"), 0, "single quotes"),
        (&hotels, expression("day < TIMESTAMP '2027-01-01T00:00:00Z'"), 0, "with its offset"),
        (&hotels, polygon(&[&square(0.0), &square(10.0)]), 1, "shape"),
        (&hotels, polygon(&[&long_way]), 2, "write 185"),
        (&hotels, polygon(&[&polar]), 0, "along latitude 90"),
    ] {
        let (found, warnings) = count(set, filter.clone()).await;
        assert_eq!(found, expected, "{filter:?}");
        assert!(warnings.len() == 1 && warnings[0].contains(advice), "{filter:?}: {warnings:?}");
    }
}

#[tokio::test]
async fn a_right_filter_and_an_empty_collection_give_no_warning() {
    let server = Server::start();
    let set = hotels(&server).await;
    let cap = "POLYGON ((-180 0, 180 0, 180 90, -180 90, -180 0))";
    for filter in [
        expression("'spa' = ANY(tags) OR car.seats > 9 OR day LIKE 'x%' OR id() = 'z'"),
        expression("tags IS NULL AND day = NULL"),
        wkt(cap, 0.0),
    ] {
        assert_eq!(count(&set, filter).await.1, [""; 0]);
    }
    set.delete(["a"]).await.unwrap();
    assert_eq!(count(&set, expression("day > ''")).await.1, ["no point has the key day"]);
    set.delete(["b"]).await.unwrap();
    assert_eq!(count(&set, expression("day > ''")).await.1, [""; 0]);
}

#[tokio::test]
async fn every_call_with_a_filter_warns() {
    let server = Server::start();
    let set = hotels(&server).await;
    let mut client = server.client();
    let collection = || set.name.clone();
    let filter = || Some(expression("nope"));
    let knn = KnnRequest { filter: filter(), ..set.query(&[0.0, 0.0], 1) };
    let batch = KnnBatchRequest { filter: filter(), ..set.batch_query(vec![0.0, 0.0], 1) };
    let scan = ScanRequest { collection: collection(), filter: filter(), ..Default::default() };
    let watch = WatchRequest { collection: collection(), filter: filter(), ..Default::default() };
    let update = UpdateRequest { collection: collection(), only_if: filter(), ..patches([]) };
    let deletion = DeleteWhereRequest { collection: collection(), filter: filter() };

    let request = NearestRequest { filter: filter(), ..set.nearest_query(&[0.0, 0.0]) };
    let requests = vec![request.clone(), set.nearest_query(&[0.0, 0.0]), request];
    let nearest = client.nearest(futures_util::stream::iter(requests)).await.unwrap();
    assert_eq!(warnings(nearest.metadata()), [""; 0]);
    for found in [
        warnings(&nearest.into_inner().trailers().await.unwrap().unwrap()),
        warnings(client.knn(knn).await.unwrap().metadata()),
        warnings(client.knn_batch(batch).await.unwrap().metadata()),
        warnings(client.scan(scan).await.unwrap().metadata()),
        warnings(client.watch(watch).await.unwrap().metadata()),
        warnings(client.update(update).await.unwrap().metadata()),
        warnings(client.delete_where(deletion).await.unwrap().metadata()),
    ] {
        assert_eq!(found, ["no point has the key nope"]);
    }
}

#[tokio::test]
async fn warnings_stay_short_and_stay_text() {
    let server = Server::start();
    let set = hotels(&server).await;
    let name = format!("\"\r\nx: {}\"", "é".repeat(500));
    let keys = (0..200).map(|at| format!("k{at}.{name}.{name}.{name}"));
    let (_, warnings) = count(&set, expression(keys.collect::<Vec<_>>().join(" OR "))).await;
    assert!(warnings[0].starts_with(r#"no point has the key k0."\r\nx: %C3%A9"#), "{warnings:?}");
    assert!(warnings.concat().len() < 2000);
}
