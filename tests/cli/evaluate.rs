use crate::*;

#[test]
fn a_model_is_measured_beside_the_last_value_and_its_predictions_are_stamped_with_their_bin() {
    let desk = Desk::new(3, |bin| bin as f64);
    let result = desk.json("evaluate load.csv --model linear --horizon 2 --train-rows 300 --predictions out.csv");
    let [linear, last] = [0, 1].map(|row| &result["models"][row]);
    assert_eq!(
        (&last["model"], &last["rmseByStep"], &last["mse"]),
        (&"last".into(), &serde_json::json!([1.0, 2.0]), &2.5.into())
    );
    assert!((last["scaled"]["mse"].as_f64().unwrap() * 431.0 * 431.0 - 2.5).abs() < 1e-9);
    assert!(linear["mse"].as_f64().unwrap() < 0.01 && result["forecasts"] == 131);

    let predictions = desk.read("out.csv");
    let (time, forecast) = predictions.lines().nth(1).unwrap().split_once(',').unwrap();
    assert_eq!((time.parse(), forecast.parse::<f64>().unwrap().round()), (Ok(START + 600 * 301), 301.0));
}

#[test]
fn esdnn_learns_a_daily_pattern() {
    let result = Desk::new(8, office_hours).json("evaluate load.csv --horizon 3");
    assert!(
        result["models"][0]["mse"].as_f64().unwrap() < 0.3 * result["models"][1]["mse"].as_f64().unwrap(),
        "{result}"
    );
}

#[test]
#[cfg(feature = "wgpu")]
fn the_gpu_is_used_when_asked_for_and_its_absence_is_an_error_only_then() {
    let desk = Desk::new(2, office_hours);
    assert!(desk.run("evaluate load.csv --epochs 1 --device gpu").unwrap().contains("GPU"));
    if cfg!(target_os = "linux") {
        // Without Vulkan, WGPU would turn to OpenGL.
        let no_drivers = [("VK_DRIVER_FILES", "none.json"), ("__EGL_VENDOR_LIBRARY_FILENAMES", "none.json")];
        let without_driver =
            |device| outcome(desk.command(&format!("evaluate load.csv --epochs 1 --device {device}")).envs(no_drivers));
        assert!(without_driver("gpu").unwrap_err().contains("install a Vulkan driver"));
        assert!(without_driver("auto").unwrap().contains("on CPU"));
    }
}

#[test]
fn too_few_rows_are_explained() {
    let desk = Desk::new(1, office_hours);
    assert!(desk.run("evaluate load.csv --train-rows 500").unwrap_err().contains("too short"));
    assert!(
        desk.run("evaluate load.csv --train-rows 50 --model esdnn:own")
            .unwrap_err()
            .contains("bins of history and has 50")
    );
}
