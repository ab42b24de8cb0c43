/* The paper's outer loop: the pitch and yaw rates that steer the velocity towards the path. */
#include "internal.h"

/* Returns the angular velocity of the desired frame D, in T: omega_T + omega_DT in closed form.
 * D is T turned by -atan(y/d) about t3, then by atan(z/h) about its new second axis (y, d, 0)/h.
 * `per_h2` is 1/(d^2 + y^2), and `per_n2` is 1/(d^2 + y^2 + z^2). */
static vec desired_frame_rate(const pm_tracking *tracking, double d, double per_h2, double per_n2) {
    const vec offset = tracking->offset;
    const double *curvature = tracking->target.curvature;
    const vec target_rate = {0, -curvature[1] * tracking->target_speed_mps, curvature[0] * tracking->target_speed_mps};
    const double y_rate = tracking->velocity_in_frame.y - target_rate.z * offset.x;
    const double z_rate = tracking->velocity_in_frame.z + target_rate.y * offset.x;
    const double tilt = (z_rate - offset.z * offset.y * y_rate * per_h2) * per_n2;
    return add(target_rate, (vec){tilt * offset.y, tilt * d, -d * y_rate * per_h2});
}

/* The paper's rate law without its frames. With w1 along the velocity and b1 the desired direction,
 * (0, q_c, r_c) is the part of D's angular velocity across w1, plus k_R (w1 x b1). */
void pm_guidance_rate_command(const pm_guidance_config *config, const pm_tracking *tracking, double rates[2]) {
    const axes frame = pm_target_frame(&tracking->target);
    const double d = config->approach_m, y = tracking->offset.y, z = tracking->offset.z;
    const double h2 = d * d + y * y, per_n2 = 1 / (h2 + z * z);

    /* At rest the velocity has no direction, so the forward speed is made up to the minimum. */
    const double shortfall = larger(config->min_speed_mps - dot(tracking->body.x, tracking->velocity), 0);
    const vec flow = add(tracking->velocity, scale(shortfall, tracking->body.x));
    const double per_speed2 = 1 / dot(flow, flow);

    const vec desired = to_world(&frame, (vec){d, -y, -z});
    const vec frame_rate = to_world(&frame, desired_frame_rate(tracking, d, 1 / h2, per_n2));
    const vec across = sub(frame_rate, scale(dot(frame_rate, flow) * per_speed2, flow));
    const vec command = add(across, scale(config->attitude_gain * sqrt(per_speed2 * per_n2), cross(flow, desired)));
    rates[0] = dot(tracking->body.y, command);
    rates[1] = dot(tracking->body.z, command);
}
