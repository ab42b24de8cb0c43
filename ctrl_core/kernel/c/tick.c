/* The tick and the other entry points. Only this file sees every part: it gives each its inputs, runs them in order,
 * and passes what one of them reports to those that must react. */
#include "planesman.h"

#include <string.h>

_Static_assert(sizeof(pm_status) == 7 * sizeof(double) + 6 * sizeof(int32_t) &&
                   sizeof(pm_outputs) == sizeof(pm_status) + sizeof(pm_estimate) + sizeof(pm_command),
               "a recording holds pm_outputs as CDR, so it must have no padding");

/* ---- Each part's inputs ---- */

static pm_guidance_inputs guidance_inputs(const pm_kernel *kernel) {
    return (pm_guidance_inputs){
        .config = &kernel->config->guidance,
        .vehicle = &kernel->config->vehicle,
        .clock = &kernel->clock,
        .path = &kernel->path,
        .navigation = &kernel->navigation,
        .limits = &kernel->config->supervisor,
        .supervisor = &kernel->supervisor,
    };
}

static double set_speed_mps(const pm_kernel *kernel) {
    const pm_guidance_inputs in = guidance_inputs(kernel);
    return pm_set_speed_mps(&kernel->guidance, &in);
}

static pm_navigation_inputs navigation_inputs(const pm_kernel *kernel) {
    const pm_supervisor *supervisor = &kernel->supervisor;
    return (pm_navigation_inputs){
        .config = &kernel->config->navigation,
        .vehicle = &kernel->config->vehicle,
        .clock = &kernel->clock,
        .readings = &kernel->readings,
        .actuators = &kernel->allocation.actuators,
        .set_speed_mps = set_speed_mps(kernel),
        .launched = supervisor->launched,
        .active = pm_is_active(supervisor->mode),
        .under_way = pm_is_under_way(supervisor->mode),
        .law_running = kernel->control.running,
        .steering_in_doubt = pm_steering_in_doubt(supervisor, &kernel->config->supervisor),
    };
}

static pm_supervisor_inputs supervisor_inputs(const pm_kernel *kernel, int missed_deadlines) {
    const pm_guidance_inputs guidance = guidance_inputs(kernel);
    return (pm_supervisor_inputs){
        .config = &kernel->config->supervisor,
        .vehicle = &kernel->config->vehicle,
        .clock = &kernel->clock,
        .path = &kernel->path,
        .equipment = &kernel->equipment,
        .navigation_config = &kernel->config->navigation,
        .navigation = &kernel->navigation,
        .missed_deadlines = missed_deadlines,
        .mission = pm_guidance_report(&kernel->guidance, &guidance),
        .demand_rad = kernel->allocation.demand_rad,
        .non_finite = kernel->non_finite,
        .plane_jammed = kernel->control.demand.jammed_plane != 0,
    };
}

static pm_control_inputs control_inputs(const pm_kernel *kernel, const pm_tracking *tracking) {
    return (pm_control_inputs){
        .config = &kernel->config->control,
        .vehicle = &kernel->config->vehicle,
        .clock = &kernel->clock,
        .navigation = &kernel->navigation,
        .guidance_config = &kernel->config->guidance,
        .tracking = tracking,
        .set_speed_mps = set_speed_mps(kernel),
        .steering_unanswered = pm_steering_unanswered_s(&kernel->supervisor) > 0,
        .actuators = &kernel->allocation.actuators,
    };
}

/* ---- The outputs ---- */

static void publish_command(pm_kernel *kernel) {
    const pm_guidance *guidance = &kernel->guidance;
    const pm_actuators *actuators = &kernel->allocation.actuators;
    pm_command *command = &kernel->outputs.command;
    command->progress_m = guidance->progress_m;
    memcpy(command->cross_track_m, guidance->cross_track_m, sizeof command->cross_track_m);
    command->signals = kernel->control.signals;
    command->propeller_rps = actuators->propeller_rps;
    memcpy(command->plane_rad, actuators->plane_rad, sizeof command->plane_rad);
    command->lowered_m = guidance->lowered_m;
    command->kept_altitude_m = guidance->kept_altitude_m;
    command->abort = kernel->supervisor.abort_fired;
}

static void publish_outputs(pm_kernel *kernel) {
    const pm_supervisor *supervisor = &kernel->supervisor;
    kernel->outputs.status = (pm_status){
        .time_s = kernel->clock.time_s,
        .mission_s = kernel->clock.mission_s,
        .mode = supervisor->mode,
        .reason = supervisor->reason,
        .hazards = supervisor->hazards,
        .jammed_plane = kernel->control.demand.jammed_plane,
        .under_way_s = kernel->clock.under_way_s,
        .on_path = kernel->guidance.on_path,
        .step = kernel->guidance.step,
        .leg = kernel->guidance.leg,
        .launch_m = {supervisor->launch_m[0], supervisor->launch_m[1]},
    };
    kernel->outputs.estimate = kernel->navigation.estimate;
    publish_command(kernel);
}

/* ---- How the parts react to each other ---- */

void pm_blend_commands(pm_kernel *kernel) {
    if (kernel->control.running) {
        pm_allocation_start_blend(&kernel->allocation);
    }
}

/* Starts a new course and blends the commands, if the supervisor has left `old_mode`. */
static void react_to_mode(pm_kernel *kernel, int old_mode) {
    if (kernel->supervisor.mode != old_mode) {
        const pm_guidance_inputs in = guidance_inputs(kernel);
        pm_guidance_start_course(&kernel->guidance, &in);
        pm_blend_commands(kernel);
    }
}

static void react_to_mission(pm_kernel *kernel, pm_mission_events events) {
    if (events.target_jumped) {
        pm_supervisor_restart_headway(&kernel->supervisor);
    }
    if (events.course_changed) {
        pm_blend_commands(kernel);
    }
    if (events.ended) {
        const int old_mode = kernel->supervisor.mode;
        const pm_supervisor_inputs in = supervisor_inputs(kernel, 0);
        pm_supervisor_end_mission(&kernel->supervisor, &in, events.must_surface);
        react_to_mode(kernel, old_mode);
    }
}

/* ---- The stages of a tick ---- */

/* Sets the time. The very first tick has no tick before it, so it is taken to be `first_step_s` long. */
static void set_time(pm_kernel *kernel, double time_s, double first_step_s) {
    kernel->clock.step_s = kernel->has_ticked ? larger(time_s - kernel->clock.time_s, 0) : first_step_s;
    kernel->clock.time_s = time_s;
    kernel->has_ticked = 1;
}

static void mark_readings_used(pm_readings *readings) {
    readings->imu.fresh = readings->dvl.fresh = readings->range.fresh = readings->depth.fresh = readings->fix.fresh = 0;
}

static void navigate(pm_kernel *kernel) {
    const pm_navigation_inputs in = navigation_inputs(kernel);
    const pm_navigation_events *events = &kernel->navigation.events;
    pm_navigation_update(&kernel->navigation, &in);
    mark_readings_used(&kernel->readings);
    kernel->non_finite |= !pm_estimate_is_finite(&kernel->navigation.estimate);
    if (events->heading_stepped) {
        pm_guidance_turn_course(&kernel->guidance, events);
    }
    if (events->estimate_jumped) {
        pm_blend_commands(kernel);
    }
}

static void supervise(pm_kernel *kernel, int missed_deadlines) {
    const int old_mode = kernel->supervisor.mode;
    const pm_supervisor_inputs in = supervisor_inputs(kernel, missed_deadlines);
    pm_supervisor_update(&kernel->supervisor, &in);
    react_to_mode(kernel, old_mode);
}

static void guide(pm_kernel *kernel) {
    const pm_guidance_inputs in = guidance_inputs(kernel);
    react_to_mission(kernel, pm_guidance_advance_mission(&kernel->guidance, &in));
    if (pm_guidance_update(&kernel->guidance, &in)) {
        pm_blend_commands(kernel);
    }
}

/* Runs the control law and allocation, and moves the target on. Returns 0, with the commands as they were, if the
 * estimate or the demand is not finite. */
static int steer(pm_kernel *kernel) {
    const pm_config *config = kernel->config;
    if (!pm_estimate_is_finite(&kernel->navigation.estimate)) {
        return 0;
    }
    const pm_guidance_inputs guidance = guidance_inputs(kernel);
    pm_tracking tracking;
    pm_guidance_track(&kernel->guidance, &guidance, &tracking);
    const pm_control_inputs control = control_inputs(kernel, &tracking);
    if (!pm_control_step(&kernel->control, &control)) {
        return 0;
    }
    pm_allocation_update(&kernel->allocation, &config->allocation, &config->vehicle, &kernel->control.demand);
    pm_control_observe(&kernel->control, &control);
    pm_guidance_advance_target(&kernel->guidance, &guidance, &tracking);
    return 1;
}

/* Stops the law and the propeller, and centres the planes. */
static void idle(pm_kernel *kernel) {
    const pm_config *config = kernel->config;
    /* After a stall the servos have centred themselves. Moving gradually from the old command would undo that. */
    const int stalled = kernel->clock.step_s > config->navigation.imu_timeout_s;
    pm_control_stop(&kernel->control);
    pm_allocation_idle(&kernel->allocation, &config->allocation, &config->vehicle, stalled);
}

/* ---- The entry points ---- */

void pm_init(pm_kernel *kernel, const pm_config *config, pm_path path) {
    memset(kernel, 0, sizeof *kernel);
    kernel->config = config;
    kernel->path = path;
    kernel->clock =
        (pm_clock){.step_s = config->vehicle.period_s, .under_way_s = config->supervisor.resume.under_way_s};
    pm_navigation_init(&kernel->navigation, &config->navigation);
    pm_supervisor_init(&kernel->supervisor, &config->supervisor);
    pm_guidance_init(&kernel->guidance, &config->guidance, &kernel->path);
    pm_control_init(&kernel->control);
    pm_allocation_init(&kernel->allocation);
    publish_outputs(kernel);
}

int pm_tick(pm_kernel *kernel, double time_s, int missed_deadlines) {
    const pm_status *status = &kernel->outputs.status;
    const pm_status before = *status;

    set_time(kernel, time_s, kernel->config->vehicle.period_s);
    if (kernel->supervisor.launched) {
        kernel->clock.mission_s += kernel->clock.step_s;
        kernel->clock.under_way_s += pm_is_under_way(kernel->supervisor.mode) ? kernel->clock.step_s : 0;
    }
    navigate(kernel);
    supervise(kernel, missed_deadlines);
    guide(kernel);
    if (pm_is_under_way(kernel->supervisor.mode)) {
        kernel->non_finite = !steer(kernel); /* the supervisor responds in the next tick */
    } else {
        idle(kernel);
    }
    publish_outputs(kernel);
    return status->mode != before.mode || status->reason != before.reason || status->hazards != before.hazards ||
           status->step != before.step;
}

int pm_tick_law(pm_kernel *kernel, const pm_estimate *estimate) {
    pm_navigation_set_estimate(&kernel->navigation, estimate);
    const int steered = steer(kernel);
    publish_command(kernel);
    return steered;
}

void pm_tick_navigation(pm_kernel *kernel, double time_s, double propeller_rps) {
    const pm_actuators actuators = {.propeller_rps = propeller_rps};
    pm_navigation_inputs in = navigation_inputs(kernel);
    in.actuators = &actuators;
    in.launched = kernel->has_ticked;
    set_time(kernel, time_s, 0);
    pm_navigation_update(&kernel->navigation, &in);
    mark_readings_used(&kernel->readings);
    publish_outputs(kernel);
}

pm_answer pm_request(pm_kernel *kernel, int mode) {
    const int old_mode = kernel->supervisor.mode;
    const pm_supervisor_inputs in = supervisor_inputs(kernel, 0);
    const pm_answer answer = pm_supervisor_request(&kernel->supervisor, &in, mode);
    react_to_mode(kernel, old_mode);
    publish_outputs(kernel);
    return answer;
}

void pm_set_path(pm_kernel *kernel, pm_path path) {
    kernel->path = path;
    const pm_guidance_inputs in = guidance_inputs(kernel);
    pm_supervisor_path_changed(&kernel->supervisor);
    react_to_mission(kernel, pm_guidance_restart_mission(&kernel->guidance, &in));
    publish_outputs(kernel);
}

void pm_fences_changed(pm_kernel *kernel) { pm_supervisor_fences_changed(&kernel->supervisor); }
