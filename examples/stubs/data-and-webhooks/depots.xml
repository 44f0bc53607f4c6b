<depots>
  <depot cold="no">East</depot>
  <depot cold="yes">West</depot>
</depots>
