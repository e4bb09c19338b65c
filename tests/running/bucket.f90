! A bucket of soil water. It reads bucket.nml, and writes a NetCDF file for each month of two years.
program bucket
  implicit none
  integer, parameter :: days(12) = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
  real(8) :: rain(3), drainage, unused, water(3)
  integer :: month, day, unit
  character(40) :: name
  namelist /soil/ rain, drainage, unused

  open (newunit=unit, file="bucket.nml", action="read")
  read (unit, soil)
  water = 0
  day = 0
  do month = 0, 23
    water = (1 - drainage)*water + rain
    write (name, "('hist/h.', i4, '-', i2.2, '.nc')") 2001 + month/12, mod(month, 12) + 1
    call write_month(day + days(mod(month, 12) + 1)/2d0)
    day = day + days(mod(month, 12) + 1)
  end do

contains

  ! The classic format is simple enough to be written without the library.
  subroutine write_month(time)
    real(8), intent(in) :: time
    open (newunit=unit, file=name, access="stream", convert="big_endian")
    write (unit) "CDF", achar(1), 0
    write (unit) 10, 2, 4, "time", 1, 4, "site", 3
    write (unit) 0, 0
    write (unit) 11, 2
    write (unit) 4, "time", 1, 0, 12, 1, 5, "units", repeat(achar(0), 3)
    write (unit) 2, 28, "days since 2001-01-01 0:00:0", 6, 8, 180
    write (unit) 4, "soil", 2, 0, 1, 0, 0, 6, 24, 188
    write (unit, pos=181) time, water
    close (unit)
  end subroutine
end program
