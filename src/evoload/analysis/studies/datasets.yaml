# The public data sets that the studies know. One is recognised by its span and its mean load, whatever the file is called.
household:
  title: the household in Sceaux (UCI data set 235)
  first: 2006-12-16
  last: 2010-11-26
  mean_kw: 1.0916
  column: Global_active_power
  unit: kW
  timezone: Etc/GMT-1  # its clock has no daylight-saving jumps
  country: FR
  parts: [Sub_metering_1, Sub_metering_2, Sub_metering_3]
  sensors:
    supply: [Global_reactive_power, Voltage, Global_intensity]
    sub-meters: [Sub_metering_1, Sub_metering_2, Sub_metering_3]
fremont:
  title: the retail store in Fremont
  first: 2010-01-01
  last: 2010-12-31
  mean_kw: 261.64
  timezone: Etc/GMT+8  # the same rows every day
  country: US
  stamp: end  # the first, 01:15, is added to 01:30, as in the paper
  zeros_missing: true
  sums_of: 15min
france:
  title: the national load of France
  caveat: The published figures are for 2008 to 2016, with weather. This file ends in January 2013 and has no weather.
  first: 2008-01-01
  last: 2013-01-22
  mean_kw: 55949203
  column: consumption_mw
  unit: MW
  timezone: Etc/GMT-1  # the local clock, with the same rows every day
  country: FR
  forecast_column: rte_forecast_d1_mw
school:
  title: the school in Denver (EnerNOC site 213)
  caveat: This copy holds hourly means, not the paper's 5-minute readings. It was matched to the site by floor area and zone.
  first: 2012-01-01
  last: 2012-12-31
  mean_kw: 4.98
  column: PrimClass_Ernesto
  unit: kW
  timezone: America/Denver
  country: US
appliances:
  title: the appliances of a house in Belgium (UCI data set 374)
  first: 2016-01-11
  last: 2016-05-27
  mean_kw: 0.58617
  column: Appliances
  unit: Wh
  timezone: Etc/GMT-1  # the same rows every day
  country: BE
  sensors:
    lights: [lights]
    room temperatures: [T1, T2, T3, T4, T5, T7, T8, T9]
    room humidities: [RH_1, RH_2, RH_3, RH_4, RH_5, RH_7, RH_8, RH_9]
    outdoors: [T6, RH_6, T_out, Press_mm_hg, RH_out, Windspeed, Visibility, Tdewpoint]
    random decoys: [rv1, rv2]
