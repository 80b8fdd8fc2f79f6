//! How long the arm takes to move.

use tierstack_core::Span;

/// Seek time by distance, interpolated between known points, and the delays that go with it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct SeekCurve {
    /// Ascending distances in cylinders, starting at one, with their times.
    points: Vec<(u64, Span)>,
    pub(super) head_switch: Span,
    /// The further wait before a head that has moved may write.
    pub(super) write_settle: Span,
}

impl SeekCurve {
    pub(super) fn new(points: Vec<(u64, Span)>, head_switch: Span, write_settle: Span) -> Self {
        Self { points, head_switch, write_settle }
    }

    /// The time to cross `distance` cylinders. Beyond the last point the curve is flat.
    pub(super) fn time(&self, distance: u64) -> Span {
        if distance == 0 {
            return Span::ZERO;
        }
        let after = self.points.partition_point(|&(known, _)| known <= distance);
        let (near, near_time) = self.points[after - 1];
        let Some(&(far, far_time)) = self.points.get(after) else { return near_time };
        let weighted = near_time * (far - distance) + far_time * (distance - near);
        Span::from_nanos(weighted.as_nanos() / (far - near))
    }
}
