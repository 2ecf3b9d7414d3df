//! When a scaler's state is loaded and saved. Nothing is written until every object has been read, or found absent.

use std::sync::Arc;

use tokio::time::Instant;

pub use super::catalog::Occasion;
use super::{
    catalog::{Catalog, Save},
    objects::{self, ForeignChange, Loaded, Objects},
    part::Part,
    restoration::Restoration,
};
use crate::{
    actuation::Owner,
    controller::{Context, Listed},
    fault::{Fault, OUTDATED},
    forecast,
    policy::PlannerState,
};

pub struct Store {
    context: Arc<Context>,
    owner: Owner,
    slot: Slot,
    restoration: Option<Restoration<Result<Restored, Fault>>>,
    outcome: Option<Result<usize, Fault>>,
    warning: Option<Fault>,
    /// When to save, or to look again at a state that was refused.
    due: Instant,
}

/// The snapshot has become the memory.
type Restored = (Loaded, Option<PlannerState>);

enum Slot {
    Unread,
    Refused,
    Quarantined,
    Open(Box<Writer>),
}

struct Writer {
    objects: Objects,
    catalog: Catalog,
}

impl Store {
    pub fn new(context: Arc<Context>, scaler: &Listed, quarantined: bool) -> Self {
        let due = Instant::now() + context.config.save_interval.duration().mul_f64(scaler.phase());
        let crashed = || {
            Err(Fault::waiting(
                "Crashed",
                "a pass panicked, so the saved state is left alone until the operator restarts; please report the operator's log",
            ))
        };
        let slot = if quarantined { Slot::Quarantined } else { Slot::Unread };
        Self {
            context,
            owner: scaler.owner.clone(),
            slot,
            restoration: None,
            outcome: quarantined.then(crashed),
            warning: None,
            due,
        }
    }

    pub fn outcome(&self) -> Option<Result<usize, Fault>> {
        self.outcome.clone()
    }

    /// The reason and message of an event, if an object in format 1 was left behind.
    pub fn take_warning(&mut self) -> Option<(&'static str, String)> {
        self.warning.take().map(|fault| ("NotMigrated", fault.message))
    }

    pub fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    /// There may be a state that the planner does not have yet.
    pub fn is_restoring(&self) -> bool {
        self.restoration.is_some() && matches!(self.slot, Slot::Unread)
    }

    /// The saved memory: once with whatever can be read, and again if the rest comes to be readable.
    pub async fn load(&mut self, settings: &forecast::Settings) -> Option<PlannerState> {
        let refused_before = matches!(self.slot, Slot::Refused);
        if self.restoration.is_none() && (matches!(self.slot, Slot::Unread) || (refused_before && self.is_due())) {
            let context = self.context.clone();
            let owner = self.owner.clone();
            let settings = settings.clone();
            let work = move || restore(context, owner, settings, refused_before);
            self.restoration = Some(Restoration::start(self.context.restorers.clone(), &self.owner.namespace, work));
        }
        let restored = self.restoration.as_mut()?.finish().await?;
        self.restoration = None;
        let (loaded, memory) = restored.map_err(|fault| self.outcome = Some(Err(fault))).ok()?;
        self.open(loaded);
        memory
    }

    fn open(&mut self, Loaded { fault, warning, mut catalog, objects, .. }: Loaded) {
        self.warning = warning;
        if let Some(fault) = fault {
            self.slot = Slot::Refused;
            return self.fail(fault);
        }
        if !objects.checkpoint_belongs_to(&self.owner) {
            catalog.baseline = None;
        }
        self.outcome = objects.bytes().map(Ok);
        self.slot = Slot::Open(Box::new(Writer { objects, catalog }));
    }

    pub async fn save(&mut self, memory: &PlannerState, occasion: Occasion) {
        let Slot::Open(writer) = &mut self.slot else { return };
        if !self.context.cluster.gate.is_open() {
            return;
        }
        self.due = Instant::now() + self.context.config.save_interval.duration();
        match writer.save(&self.context, &self.owner, memory, occasion).await {
            Ok(()) => self.outcome = writer.objects.bytes().map(Ok),
            Err(fault) if fault.reason == OUTDATED => return self.read_again(),
            Err(fault) => return self.fail(fault),
        }
        // The first save after an import is a checkpoint, so all that was imported is stored by now.
        match writer.objects.delete_imported(&self.context.cluster.gate).await {
            Ok(()) => writer.catalog.imported = None,
            Err(fault) if fault.reason == OUTDATED => self.read_again(),
            Err(fault) => self.warning = Some(fault),
        }
    }

    /// Somebody else has written. That is read and joined with the memory before the next save.
    fn read_again(&mut self) {
        self.slot = Slot::Unread;
        self.due = Instant::now();
    }

    fn fail(&mut self, fault: Fault) {
        self.outcome = Some(Err(fault));
        self.due = Instant::now() + self.context.config.save_interval.duration() / 10;
    }
}

async fn restore(
    context: Arc<Context>,
    owner: Owner,
    settings: forecast::Settings,
    refused_before: bool,
) -> Result<Restored, Fault> {
    let (client, platform) = (&context.cluster.client, context.config.platform);
    let mut loaded = objects::read(client, &owner.namespace, &owner.reference.name, platform).await?;
    let is_news = !(refused_before && loaded.fault.is_some());
    let snapshot = match loaded.snapshot.take() {
        Some(snapshot) if is_news => snapshot,
        _ => return Ok((loaded, None)),
    };
    let memory = platform.at_low_priority(move || PlannerState::restored(&snapshot, &settings)).await;
    Ok((loaded, Some(memory.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))))
}

impl Writer {
    async fn save(
        &mut self,
        context: &Context,
        owner: &Owner,
        memory: &PlannerState,
        occasion: Occasion,
    ) -> Result<(), Fault> {
        // After a shutdown there is no next pass in which to read what has changed.
        if occasion != Occasion::Shutdown {
            self.notice_changes().await?;
        }
        let memory = memory.clone();
        let catalog = self.catalog.clone();
        let interval = context.config.save_interval;
        let platform = context.config.platform;
        let encode = move || {
            let save = Save::new(memory, platform.unix_now());
            let part = catalog.part_due(&save, occasion, interval);
            catalog.encode(part, &save).map(|encoded| (part, encoded))
        };
        let (part, (state, catalog)) = platform.blocking(encode).await?;
        let written = self.objects.write(&context.cluster.gate, owner, part, state).await;
        written.map_err(|error| error.fault(format!("save the ForecastState {}", part.name(&owner.reference.name))))?;
        self.catalog = catalog;
        Ok(())
    }

    /// The checkpoint is seldom written, so a write would find out too late that it has gone.
    async fn notice_changes(&mut self) -> Result<(), Fault> {
        match self.objects.look_again(Part::Checkpoint).await {
            ForeignChange::None => {}
            ForeignChange::Deleted => self.catalog.baseline = None,
            ForeignChange::Rewritten => return Err(Fault::transient(OUTDATED, "the saved state was changed")),
        }
        Ok(())
    }
}
