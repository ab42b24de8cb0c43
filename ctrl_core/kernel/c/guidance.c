/* The virtual target, and the rate commands that steer the velocity towards it. */
#include "internal.h"

/* The turn towards a new held course eases off within about this angle of it. */
static const double COURSE_EASING_RAD = 0.3;

/* An escape flattens out over this many lengths before its depth. */
static const double FLARE = 4;

static int off_path(const pm_kernel *kernel) {
    const int mode = kernel->out.status.mode;
    return mode == PM_MODE_HOLD || mode == PM_MODE_SURFACE || kernel->course.joining == PM_CIRCLING || kernel->course.joining == PM_RISING;
}

/* A course is followed as a line through the vehicle, at the wanted depth. */
static void course_target(const pm_kernel *kernel, pm_target *target) {
    const pm_guidance_config *config = &kernel->config.guidance;
    const pm_course *course = &kernel->course;
    const double *heading = course->heading;
    const vec place = pm_own_place(kernel);
    const double ahead = heading[0] * course->wanted[0] + heading[1] * course->wanted[1];
    const double aside = heading[0] * course->wanted[1] - heading[1] * course->wanted[0];
    const double turn = ahead > 0 ? limit(aside / COURSE_EASING_RAD, 1) : copysign(1, aside);
    const double descent_m = limit(course->depth_m - place.z, config->max_slope * config->approach_m);
    const double to_surface_m = larger(place.z - kernel->config.failsafes.surface_depth_m, 0);
    const double rise = smaller(to_surface_m / (FLARE * config->length_m), course->extra_slope);
    const double level = 1 / sqrt(1 + rise * rise);
    *target = (pm_target){
        .position_m = {place.x, place.y, place.z + descent_m},
        .tangent = {level * heading[0], level * heading[1], -level * rise},
        .normal = {-heading[1], heading[0], 0},
        .binormal = {level * rise * heading[0], level * rise * heading[1], level},
        .curvature = {turn / config->turn_radius_m, 0},
    };
}

/* The level straight that ends on the path, where it is to be joined. */
static void lead_in(double lead_m, pm_target *target) {
    const vec way = pm_level(vec_of(target->tangent)), place = sub(vec_of(target->position_m), scale(lead_m, way));
    *target = (pm_target){{place.x, place.y, place.z}, {way.x, way.y, 0}, {-way.y, way.x, 0}, {0, 0, 1}, {0, 0}};
}

void pm_locate(const pm_kernel *kernel, pm_geometry *geometry) {
    const pm_estimate *estimate = &kernel->out.estimate;
    pm_target *target = &geometry->target;
    if (off_path(kernel)) {
        course_target(kernel, target);
        geometry->velocity = pm_own_velocity(kernel); /* a heading is held, not a track */
    } else {
        pm_path_at(&kernel->path, kernel->out.command.progress_m, target);
        pm_lower_target(kernel, target);
        geometry->velocity = pm_own_track(kernel);
    }
    if (kernel->course.joining == PM_LEADING_IN) {
        lead_in(kernel->course.lead_m, target);
    }
    const axes frame = {vec_of(target->tangent), vec_of(target->normal), vec_of(target->binormal)};
    geometry->body = axes_of(quat_of(estimate->attitude));
    geometry->offset = to_body(&frame, sub(pm_own_place(kernel), vec_of(target->position_m)));
    geometry->drift = to_body(&frame, geometry->velocity);
    geometry->pace_mps = larger(geometry->drift.x + kernel->config.guidance.target_gain * geometry->offset.x, 0);
}

/* The angular velocity of the desired frame D, in T: omega_T + omega_DT in closed form.
 * D is T turned by -atan(y/d) about t3, then by atan(z/h) about its new second axis (y, d, 0)/h. */
static vec desired_frame_rate(const pm_geometry *geometry, double d, double per_h2, double per_n2) {
    const vec offset = geometry->offset;
    const double *curvature = geometry->target.curvature;
    const vec target_rate = {0, -curvature[1] * geometry->pace_mps, curvature[0] * geometry->pace_mps};
    const double y_rate = geometry->drift.y - target_rate.z * offset.x;
    const double z_rate = geometry->drift.z + target_rate.y * offset.x;
    const double tilt = (z_rate - offset.z * offset.y * y_rate * per_h2) * per_n2;
    return add(target_rate, (vec){tilt * offset.y, tilt * d, -d * y_rate * per_h2});
}

/* The paper's rate law without its frames. With w1 along the velocity and b1 the desired direction,
 * (0, q_c, r_c) is the part of D's angular velocity across w1, plus k_R (w1 x b1). */
void pm_rate_command(const pm_guidance_config *config, const pm_geometry *geometry, double rates[2]) {
    const pm_target *target = &geometry->target;
    const axes frame = {vec_of(target->tangent), vec_of(target->normal), vec_of(target->binormal)};
    const double d = config->approach_m, y = geometry->offset.y, z = geometry->offset.z;
    const double h2 = d * d + y * y, per_n2 = 1 / (h2 + z * z);

    /* At rest the velocity has no direction, so forward speed is made up to the minimum. */
    const double shortfall = larger(config->min_speed_mps - dot(geometry->body.x, geometry->velocity), 0);
    const vec flow = add(geometry->velocity, scale(shortfall, geometry->body.x));
    const double per_speed2 = 1 / dot(flow, flow);

    const vec desired = to_world(&frame, (vec){d, -y, -z});
    const vec frame_rate = to_world(&frame, desired_frame_rate(geometry, d, 1 / h2, per_n2));
    const vec across = sub(frame_rate, scale(dot(frame_rate, flow) * per_speed2, flow));
    const vec command = add(across, scale(config->attitude_gain * sqrt(per_speed2 * per_n2), cross(flow, desired)));
    rates[0] = dot(geometry->body.y, command);
    rates[1] = dot(geometry->body.z, command);
}

void pm_advance_target(pm_kernel *kernel, const pm_geometry *geometry) {
    pm_command *command = &kernel->out.command;
    pm_course *course = &kernel->course;
    command->cross_track_m[0] = geometry->offset.y + dot(vec_of(kernel->ride.wave_m), vec_of(geometry->target.normal));
    command->cross_track_m[1] = geometry->offset.z + dot(vec_of(kernel->ride.wave_m), vec_of(geometry->target.binormal));
    if (off_path(kernel)) {
        const double turn = geometry->target.curvature[0] * geometry->pace_mps * kernel->step_s;
        const vec heading = pm_level(add(vec_of(geometry->target.tangent), scale(turn, vec_of(geometry->target.normal))));
        course->heading[0] = heading.x;
        course->heading[1] = heading.y;
        return;
    }
    /* After a long step the target may catch up with the vehicle, but not jump past it. */
    const double catch_up = smaller(kernel->config.guidance.target_gain * kernel->step_s, 1);
    const double advance_m = larger(geometry->drift.x * kernel->step_s + catch_up * geometry->offset.x, 0);
    const double lead_m = smaller(advance_m, course->lead_m);
    course->lead_m -= lead_m;
    course->joining = course->lead_m > 0 ? PM_LEADING_IN : PM_JOINED;
    command->progress_m = smaller(command->progress_m + (advance_m - lead_m), kernel->path.length_m);
}
