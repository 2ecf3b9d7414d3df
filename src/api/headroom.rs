//! A Headroom scaler forecasts what pods request, since that is what the autoscaler behind it acts on.

use super::{
    MetricSpec, NodeShape, Signal, Strategy, ValidatedSpec,
    validate::{MAX_VALUES, metrics_of},
};

/// The resources that are forecast besides CPU and memory.
const MAX_FURTHER: usize = 4;

impl ValidatedSpec {
    /// Turns resource metrics from usage into requests. Without any of its own, the scaler gets one for each resource
    /// that limits the pool. Other scalers are left as they are.
    pub fn with_requests(mut self, shape: Option<&NodeShape>) -> Self {
        let Some(pool) = self.pool.as_ref().filter(|pool| pool.strategy == Strategy::Headroom) else { return self };
        for metric_spec in &mut self.metric_specs {
            if let Signal::Usage { resource, server, query, .. } = metric_spec.signal.clone() {
                metric_spec.signal = Signal::Requests { resource: resource.name().to_owned(), server, query };
            }
        }
        let shape = if pool.every_resource { shape } else { None };
        let limiting = shape.into_iter().flat_map(|shape| shape.capacity.keys());
        let further = limiting.filter(|resource| !NodeShape::ALWAYS.contains(&resource.as_str()));
        for resource in further.take(MAX_FURTHER) {
            let signal = Signal::Requests { resource: resource.clone(), server: None, query: None };
            self.metric_specs.push(MetricSpec { signal, capacity: None });
        }
        self.settings.metrics = metrics_of(&self.metric_specs, &pool.selector.to_string(), &self.covariates);

        let channels = self.metric_specs.len() * (1 + self.covariates.len());
        self.settings.forecast.keep = self.settings.forecast.keep.min(MAX_VALUES / channels.max(1));
        // The scheduler fills a node to the brim.
        if self.metric_specs.iter().all(|metric_spec| matches!(metric_spec.signal, Signal::Requests { .. })) {
            self.settings.threshold = 1.0;
        }
        self
    }
}
