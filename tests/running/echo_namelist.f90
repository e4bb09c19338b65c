! Reads model.nml, and prints each variable on a line, with every digit.
program echo_namelist
  implicit none
  type plant
    character(20) :: name = "none"
    real(8) :: sla = -1, roots(3) = -1
  end type
  real(8) :: visc = -1, dt = -1, z(6) = -1, m(2, 3) = -1, halo(0:2) = -1
  integer :: steps = -1, unit
  logical :: snow = .false., ice = .false.
  character(40) :: scheme = "none"
  type(plant) :: pft(2), crop
  namelist /physics/ visc, dt, z, m, halo, snow, ice, scheme, pft, crop
  namelist /clock/ steps

  open (newunit=unit, file="model.nml", action="read")
  read (unit, physics)
  rewind (unit)
  read (unit, clock)
  print 1, "visc", visc
  print 1, "dt", dt
  print 1, "z", z
  print 1, "m", m
  print 1, "halo", halo
  print 1, "steps", dble(steps)
  print 1, "switches", merge(1d0, 0d0, [snow, ice])
  print 1, "sla", pft%sla, crop%sla
  print 1, "roots", pft(1)%roots, pft(2)%roots, crop%roots
  print "(a, 1x, a)", "scheme", trim(scheme)
1 format(a, *(es26.17e3))
end program
