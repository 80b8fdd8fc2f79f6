//! The five-minute rule: break-even intervals, page sizes and hierarchy sizing.
